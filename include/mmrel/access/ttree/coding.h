// How a datum becomes its part of a prefix, for the comparison functions whose order is known.
#pragma once

#include "mmrel/index/pivot.h"
#include "mmrel/pg/versions.h"

extern "C" {
#include "utils/sortsupport.h"
}

namespace mmrel {

// The order matters: those before kAbbreviated call no function of the server, so they can run
// under a latch, and strings come last.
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

// The server's sort support for a key column: a quick comparison, and perhaps abbreviated keys.
class QuickOrder {
 public:
  // Kept with the cached index. Null if the column's type has none.
  static QuickOrder* of(Relation index, size_t column);

  // `function` is the column's comparison function.
  Coding coding(Oid function) const;
  int compare(Datum a, Datum b) { return call(compare_, a, b); }
  Datum abbreviate(Datum value) { return call(support_.abbrev_converter, value); }

 private:
  template <typename Result, typename... Parameters>
  Result call(Result (*function)(Parameters...), auto... datums) {
    in_call_ = true;
    const Result result = function(datums..., &support_);
    in_call_ = false;
    return result;
  }

  SortSupportData support_ = {};
  int (*compare_)(Datum, Datum, SortSupport) = nullptr;
  // An error can leave the support's buffers smaller than it believes.
  bool in_call_ = false;
};

// For a column that is coded in this way.
struct Coder {
  Coding coding;
  QuickOrder* quick;  // null if it has none, or needs none
  Pivot* pivot;       // null if the column has none

  // `as` is the coding of the datum's own type, which need not be the column's. An integer that is
  // too wide for the column has no code, nor has a string while there is no pivot.
  std::optional<Code> code_of(Datum datum, Coding as) const;
  void offer_as_pivot(Datum datum) const;
};

}  // namespace mmrel
