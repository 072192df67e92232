// The server's sort support, kept beyond one sort. Its abbreviated keys are meant for a single
// sort, but mmrel stores them in a ttree's prefixes and in its saved order.
#pragma once

#include "mmrel/index/prefix.h"
#include "mmrel/pg/versions.h"

extern "C" {
#include "utils/sortsupport.h"
}

namespace mmrel {

// The server's sort support for a key column: a fast comparison, and perhaps abbreviated keys.
class ColumnSortSupport {
 public:
  // The result lives in the index's relation cache entry. Null if the column's type has no sort
  // support.
  static ColumnSortSupport* of(Relation index, size_t column);

  bool has_abbreviations() const { return support_.abbrev_converter != nullptr; }
  // Whether there are abbreviated keys, and they are ordered as unsigned integers.
  bool has_unsigned_abbreviations() const {
    return has_abbreviations() && support_.comparator == ssup_datum_unsigned_cmp;
  }
  int compare(Datum a, Datum b) { return call(compare_, a, b); }
  Datum abbreviate(Datum value) {
    assert(has_abbreviations());
    return call(support_.abbrev_converter, value);
  }

  // A code that is ordered as an unsigned integer. The abbreviation of a numeric is a signed
  // integer that falls as the number rises.
  uint64_t abbreviate_numeric(Datum value) {
    return ~code_of_signed(DatumGetInt64(abbreviate(value)), 64);
  }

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
  // Still set after an error in a call. The error may have left the support's buffers smaller than
  // their recorded sizes, so `of` then makes a new object.
  bool in_call_ = false;
};

}  // namespace mmrel
