// How the recovery processor gets back the memory that no statement comes to reclaim.
//
// It looks at each table that has changed, a few times a second. It calls the sweeper for the
// table's leftovers (txn/reclaim.h), and squeezes its half-empty partitions, which it does on a
// standby too. It tells a change from counters that writers keep anyway.
#pragma once

#include "mmrel/table/table.h"

namespace mmrel {

class TableWatcher {
 public:
  static constexpr int kMillisecondsBetweenLooks = 250;

  // Looks at the tables that are due. True if some table should soon get another look.
  bool advance();

 private:
  TimestampTz next_round_at_ = 0;
};

}  // namespace mmrel
