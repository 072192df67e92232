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

// Whether a ttree's key has a string with a normalized key, so that its prefixes depend on pivots.
bool has_pivots(Relation index);

// Where a ttree's prefixes have a column's value. Nothing unless it and all before it are integers,
// dates or times, and fit.
std::optional<PrefixField> prefix_field_of(Relation index, size_t column);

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

  PrefixRange prefix_of(Terms terms) const;
  // Like prefix_of, for a whole key that is about to get an entry. It may go into the dictionary.
  PrefixRange prefix_of_entry(Terms terms) const;

  // Whether an entry with this prefix is known to have no other key than all others with it.
  bool is_decisive(uint64_t prefix) const {
    return last_field_ && !last_field_->may_be_null(prefix);
  }

  // Null unless the prefixes are made from normalized keys.
  Pivots* pivots() const { return pivots_; }
  // Returns whether the entries that match the terms have just this normalized key, and no longer
  // one.
  bool normalize(Terms terms, KeyUse use, NormalizedKey& key) const;

  // Whether their codes show that `a` comes before `b` in the index. Neither may be null.
  bool surely_precedes(size_t column, const Term& a, const Term& b) const;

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

  PrefixRange prefix_by_pivots(Terms terms) const;
  bool has_long_text(Terms terms) const;
  // Like normalize, but makes only as much of the key as its prefix depends on.
  bool normalize_for_pivots(Terms terms, KeyUse use, NormalizedKey& key) const;

  size_t size_;
  Pivots* pivots_ = nullptr;
  // Set if a prefix holds the whole key.
  std::optional<PrefixField> last_field_;
  Column columns_[kMaxKeyColumns];
};

}  // namespace mmrel
