// An entry that is about to be added to a native index.
#pragma once

#include "mmrel/index/row_index.h"
#include "mmrel/pg/versions.h"

namespace mmrel {

// No slot is freed during a build, so `ref` stays valid.
struct BuildItem {
  uint64_t code;  // as in an OrderEntry
  uint64_t row : 62;
  uint64_t current : 1;   // not ended, so it counts for uniqueness
  uint64_t decisive : 1;  // no other key has this prefix
  KeyRef ref;
};

// Orders BuildItems and OrderEntries. It avoids branches, which a sort would mispredict.
struct ByCodeAndRow {
  template <typename T>
  bool operator()(const T& a, const T& b) const {
    return (static_cast<uint128>(a.code) << 64 | a.row) <
           (static_cast<uint128>(b.code) << 64 | b.row);
  }
};

// Whether a build looks for duplicate keys.
enum class Uniqueness : uint8_t { kTrusted, kChecked };

inline Uniqueness uniqueness_of(const IndexInfo* info) {
  return info->ii_Unique ? Uniqueness::kChecked : Uniqueness::kTrusted;
}

}  // namespace mmrel
