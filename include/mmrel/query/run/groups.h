// The groups of an aggregate or a DISTINCT, found by hashing.
//
// A group's record has the values that are kept from its first row, their null flags, and then the
// states of its aggregates. The kept values are the keys, and any other columns that results need.
#pragma once

#include <cassert>

#include "mmrel/kernel/group_table.h"
#include "mmrel/query/run/keys.h"

namespace mmrel {

enum class NewGroups : uint8_t { kAdd, kRefuse };

class Groups {
 public:
  // `others` are the kept columns that are not keys. `memory` must be for the groups alone, since
  // clear() resets it.
  Groups(const Evaluator& evaluator, const Keys& keys, std::span<const Attribute> others,
         MemoryContext memory);

  // Reserves room for an aggregate's state in each record, and returns its offset.
  size_t add_state(size_t size) {
    assert(contents_ == nullptr && size % 8 == 0);
    return std::exchange(record_size_, record_size_ + size);
  }
  // Must be called after the last add_state, and before any function below.
  void clear();

  // Stores the address of the group's record for each of the first `count` rows, or 0 if the row
  // would need a new group and the policy refuses it. Keys::read must have been called for the
  // batch.
  void find(Rows& rows, const Codes& codes, size_t count, NewGroups policy, Word* records);
  // Adds the one group of an aggregate without GROUP BY whose input was empty.
  void add_empty() {
    assert(keys_.size() == 0 && size() == 0);
    new_record();
  }

  size_t size() const { return contents_->records.size(); }
  size_t bytes() const;
  const std::byte* record(size_t number) const {
    assert(number < size());
    return contents_->records[number];
  }
  NullableDatum kept(const std::byte* record, size_t value) const {
    assert(value < keys_.size() + others_.size());
    return {load_unaligned<Word>(record + value * sizeof(Word)),
            record[nulls_offset_ + value] != std::byte{0}};
  }

 private:
  struct Contents {
    explicit Contents(MemoryContext context)
        : table(bulk_memory_in(context)), records(memory_in(context)), memory(memory_in(context)) {}

    GroupTable table;
    Vector<std::byte*> records;
    Scratch memory;
    // If Keys::are_exact, the group of the null key is kept here, because a real key could have the
    // same code.
    std::byte* null_group = nullptr;
  };

  template <typename IsSame>
  void find_each(Rows& rows, const Codes& codes, size_t count, NewGroups policy, Word* records,
                 IsSame is_same);
  bool has_keys_of(const std::byte* record, size_t row) const;
  std::byte* new_record();
  std::byte* add_group(Rows& rows, size_t row);

  const Keys& keys_;
  std::span<const Attribute> others_;
  TupleDesc scan_tuple_;
  MemoryContext memory_;
  size_t nulls_offset_;
  size_t record_size_;
  Contents* contents_ = nullptr;
};

}  // namespace mmrel
