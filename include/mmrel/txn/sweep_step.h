// One step of a sweep, for txn/sweep.cc, which decides who takes it and when.
//
// A sweep condemns the dead rows, erases their entries from every index, retires their slots, and
// frees those once no scan can reach them. A row that dies after its partition was visited waits
// for the next sweep.
#pragma once

#include "mmrel/table/table.h"

namespace mmrel {

struct SweepPermit {
  // A new sweep may begin if none is under way.
  bool may_begin = false;
  // No on-disk index has an entry for a condemned row, so their slots may be retired.
  bool is_erased_on_disk = false;
  // The step may ask who has the table locked, which takes too long for a writer.
  bool may_list_locks = false;
};

// Does a fraction of a millisecond's work, all of one sweep. The caller holds the sweep lock. False
// if another step would get no further now.
bool sweep_step(Relation relation, Table& table, SweepPermit permit);

}  // namespace mmrel
