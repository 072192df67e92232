// The ranges of an index that a scan's keys select, in the index's order.
//
// A range is equal to some terms in its leading columns, and may be bounded in those after them.
// An IN list makes a range of each element. Keys that do not fit this shape are left to the
// executor, which has the whole row at hand and checks them just as cheaply.
#pragma once

#include "mmrel/access/ttree/place.h"

extern "C" {
#include "access/skey.h"
}

namespace mmrel {

class Ranges {
 public:
  Ranges(Relation index, const KeyOrder& order, MemoryContext context)
      : index_(index), order_(order), context_(context) {}
  void release();

  // The keys' operators must be the same in each call, and their datums must outlive the ranges.
  void set_keys(std::span<const ScanKeyData> keys);

  size_t size() const { return size_; }
  bool needs_recheck() const { return needs_recheck_; }
  // Whether each range is one whole key.
  bool are_single_keys() const { return equal_columns_ == order_.size(); }
  // Sets `start` and `end` to the bounds of one range, and returns the prefix of the start. The
  // places are valid until the next call.
  PrefixRange select(size_t number, Place& start, Place& end);

 private:
  struct KeyState {
    Comparer comparer;
    FmgrInfo across_types;
    // For an IN list: orders its elements among themselves.
    FmgrInfo among_elements;
  };

  struct InList {
    size_t column;
    std::span<const Datum> elements;
  };

  // The lower or upper bound of the ranges. Its first terms are those of the equality conditions.
  struct Bound {
    Term terms[kMaxKeyColumns];
    size_t size;
    Edge edge;
  };

  void prepare(std::span<const ScanKeyData> keys);
  void look_up(FmgrInfo& function, size_t column, Oid left, Oid right) const;
  bool add_equality(std::span<const ScanKeyData> keys, size_t column);
  std::span<const Datum> sorted_elements(const ScanKeyData& key, KeyState& state);
  size_t add_bounds(std::span<const ScanKeyData> keys, size_t column);
  void tighten(Bound& bound, size_t column, const Term& term, Edge edge) const;
  void add_row_bound(const ScanKeyData& header, size_t column);
  Bound& bound_for(size_t column, StrategyNumber strategy);

  Relation index_;
  const KeyOrder& order_;
  MemoryContext context_;
  MemoryContext lists_context_ = nullptr;
  KeyState* states_ = nullptr;

  size_t size_ = 0;
  bool needs_recheck_ = false;
  size_t equal_columns_ = 0;
  size_t list_count_ = 0;
  InList lists_[kMaxKeyColumns];
  Bound start_;
  Bound end_;
};

}  // namespace mmrel
