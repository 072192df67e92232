// The distinct values of some keys, found by hashing: the groups of an aggregate, a dictionary, or
// a set.
//
// A group's record starts with its owner's payload, which is zero at first. The keys' images
// follow, then the values that are not their own images, and the null flags.
#pragma once

#include <cassert>

#include "mmrel/kernel/group_table.h"
#include "mmrel/query/rows/keys.h"

namespace mmrel {

class Groups {
 public:
  using Record = std::byte*;

  // The keys must be complete.
  Groups(Keys& keys, size_t payload_size, MemoryContext context);

  // Stores the record of each row's group, for the batch that the keys have read. A missing group
  // is added while bytes() is below the limit; after that, its rows get null. Returns the number of
  // those. `firsts` gets the rows that made new groups, in the order of those.
  size_t find_or_add(Selection rows, size_t byte_limit, Record* records, RowList& firsts);
  // Adds no group. Returns the rows that have none.
  Selection find(Selection rows, Record* records, BatchRow* missing);
  // Only for no keys.
  Record add_only_group();

  size_t size() const { return records_.size(); }
  Record operator[](size_t group) const { return records_[group]; }
  NullableDatum key_of(const std::byte* record, size_t key) const {
    return {load_unaligned<Word>(record + places_[key].value),
            record[places_[key].null] != std::byte{0}};
  }

  // For by-reference values that belong to the groups. It counts in bytes().
  Scratch& memory() { return memory_; }
  size_t bytes() const {
    return memory_.bytes() + table_.bytes() + records_.capacity() * sizeof(Record);
  }
  void clear();

 private:
  // Offsets in a record.
  struct Place {
    size_t image;
    size_t value;
    size_t null;
  };

  Selection guess(Selection rows, Record* records, BatchRow* unsure);
  bool has_keys_of(const std::byte* record, size_t row) const;
  Record new_record();
  Record add_group(size_t row);

  Keys& keys_;
  Vector<Place> places_;
  size_t record_size_;
  GroupTable table_;
  Vector<Record> records_;
  Scratch memory_;
  bool has_null_keys_ = false;
};

}  // namespace mmrel
