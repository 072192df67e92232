// How a datum becomes its part of a prefix, for the comparison functions whose order is known.
#pragma once

#include "mmrel/index/pivot.h"
#include "mmrel/pg/versions.h"

extern "C" {
#include "utils/sortsupport.h"
}

namespace mmrel {

enum class Coding : uint8_t {
  kNone,
  kBool,
  kInt16,
  kInt32,
  kInt64,
  kOid,
  kFloat4,
  kFloat8,
  kUuid,
  // The abbreviated keys that the server sorts by.
  kAbbreviated,
  kNumeric,
  // Strings that are ordered by their bytes.
  kBytea,
  kText,
  kPaddedText,
  kName,
};

constexpr bool is_string(Coding coding) { return coding >= Coding::kBytea; }

// The coding of a comparison function's second argument, if it needs no sort support.
Coding coding_of(Oid function, Oid collation);

// The sort support of a key column, kept with the cached index. Null if its type has none.
SortSupport sort_support_of(Relation index, size_t column);
Coding coding_of(const SortSupportData& support, Oid function);

// For a column that is coded in this way.
struct Coder {
  Coding coding;
  SortSupport support;
  Pivot* pivot;  // null if the column has none

  // A datum that is coded as `as` may have no code: an integer that is too wide, or a string while
  // there is no pivot.
  std::optional<Code> code_of(Datum datum, Coding as) const;
  void offer_as_pivot(Datum datum) const;
};

}  // namespace mmrel
