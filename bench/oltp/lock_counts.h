// What the view mmrel.locks counts for a table.
#pragma once

#include <cstdint>
#include <string>

#include "contest.h"

namespace mmrel::bench {

struct LockCounts {
  int64_t relation_locks = 0;
  int64_t escalations = 0;
  int64_t de_escalations = 0;
  int64_t rows_de_escalated = 0;

  static LockCounts read(Side& side, const std::string& table);

  LockCounts since(const LockCounts& earlier) const;
  std::string describe() const;
};

}  // namespace mmrel::bench
