// A stretch of time in which no catalog entry, and no table or index in memory, has changed.
//
// The short path keeps what the server would work out for each statement. Rather than track what
// each such thing depends on, it keeps all of them for one era.
#pragma once

#include "mmrel/pg/versions.h"

namespace mmrel {

struct Era {
  // As far as this backend has been told. Taking a lock can end it.
  static Era now();

  bool operator==(const Era&) const = default;

  uint64_t catalog = 0;
  uint64_t memory = 0;
};

void install_era_callbacks();

}  // namespace mmrel
