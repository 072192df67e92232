// How the keys of a ttree index are ordered: by btree's operator classes, and ahead of that by a
// prefix, for the comparison functions whose order is known here.
#pragma once

#include "mmrel/index/prefix.h"
#include "mmrel/index/row_index.h"
#include "mmrel/pg/versions.h"

namespace mmrel {

static_assert(INDEX_MAX_KEYS <= kMaxKeyColumns);

// How a datum becomes its part of a prefix.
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
  kBytes,
};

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

// A key, copied out of shared memory.
class KeyBuffer {
 public:
  explicit KeyBuffer(MemoryContext context) : context_(context) {}
  void release();

  // False if a writer interfered, or the reference is stale.
  bool read(const RowIndex& index, FieldRef ref, size_t count);
  const Value& operator[](size_t column) const { return values_[column]; }

 private:
  MemoryContext context_;
  std::span<std::byte> bytes_;
  Value values_[kMaxKeyColumns];
};

// Good for as long as the index is open.
class KeyOrder {
 public:
  explicit KeyOrder(Relation index);

  size_t size() const { return size_; }
  bool is_descending(size_t column) const {
    return columns_[column].direction == SortDirection::kDescending;
  }
  bool has_nulls_first(size_t column) const { return columns_[column].nulls == NullsOrder::kFirst; }

  // `function` is a comparison function of the column's operator family.
  Comparer comparer(size_t column, FmgrInfo* function) const;
  Term term(size_t column, Datum value, bool is_null) const {
    return {value, is_null, columns_[column].comparer};
  }
  Datum datum_in(const KeyBuffer& key, size_t column) const;
  // These fill in a term for every column.
  Terms terms_of(const Datum* values, const bool* nulls, Term* terms) const;
  Terms terms_of(const KeyBuffer& key, Term* terms) const;

  PrefixBuilder prefix_of(Terms terms) const;
  // The term's part of a prefix, if it has one.
  std::optional<uint64_t> code_of(size_t column, const Term& term) const;

  // Negative if the value comes before the term in the index, positive if after.
  int compare(size_t column, Datum value, bool is_null, const Term& term) const;
  int compare(const KeyBuffer& key, Terms terms) const;

 private:
  struct Column {
    Comparer comparer;
    Oid collation;
    uint8_t bits;
    bool by_value;
    SortDirection direction;
    NullsOrder nulls;
  };

  size_t size_;
  Column columns_[kMaxKeyColumns];
};

}  // namespace mmrel
