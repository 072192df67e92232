// How the keys of a ttree are ordered: by btree's operator classes, with a prefix that decides most
// comparisons first.
#pragma once

#include "mmrel/access/index/keys.h"
#include "mmrel/access/ttree/coding.h"

namespace mmrel {

// Compares a column's values with datums of one type, which need not be the column's.
struct Comparer {
  FmgrInfo* function;
  Coding coding;
};

// What one column of a key is compared with.
struct Term {
  Datum value;
  bool is_null;
  Comparer comparer;
};

// Terms for the leading columns of a key.
using Terms = std::span<const Term>;

// Valid while the index is open.
class KeyOrder {
 public:
  KeyOrder(Relation index, RowIndex& entries);

  size_t size() const { return size_; }
  bool is_descending(size_t column) const {
    assert(column < size_);
    return columns_[column].direction == SortDirection::kDescending;
  }
  bool has_nulls_first(size_t column) const { return columns_[column].nulls == NullsOrder::kFirst; }

  // `function` is a comparison function of the column's operator family.
  Comparer comparer(size_t column, FmgrInfo* function) const;
  Term term(size_t column, Datum value, bool is_null) const {
    assert(column < size_);
    return {value, is_null, {columns_[column].function, columns_[column].coder.coding}};
  }
  // These fill in a term for every column.
  Terms terms_of(const Datum* values, const bool* nulls, Term* terms) const;
  Terms terms_of(const KeyBuffer& key, Term* terms) const;

  PrefixBuilder prefix_of(Terms terms) const;
  // Like prefix_of, for a whole key that is about to get an entry. The first such key may become
  // the pivot.
  PrefixBuilder prefix_of_entry(Terms terms) const;
  // The term's part of a prefix, if it has one.
  std::optional<Code> code_of(size_t column, const Term& term) const {
    assert(column < size_);
    return columns_[column].coder.code_of(term.value, term.comparer.coding);
  }

  // Negative if the value comes before the term in the index, positive if after.
  int compare(size_t column, Datum value, bool is_null, const Term& term) const;
  int compare(const KeyBuffer& key, Terms terms) const;

 private:
  struct Column {
    FmgrInfo* function;
    Coder coder;
    Oid collation;
    SortDirection direction;
    NullsOrder nulls;
  };

  size_t size_;
  // The first string column, if any, has the index's pivot.
  std::optional<size_t> pivot_column_;
  Column columns_[kMaxKeyColumns];
};

}  // namespace mmrel
