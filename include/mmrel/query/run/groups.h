// The groups of an aggregate or a DISTINCT, found by hashing.
//
// A group's record has the values that are kept from its first row, their null flags, and then the
// states of its aggregates. The kept values are the keys, and any other columns that results need.
#pragma once

#include "mmrel/kernel/group_table.h"
#include "mmrel/query/run/keys.h"

namespace mmrel {

enum class NewGroups : uint8_t { kAdd, kRefuse };

class Groups {
 public:
  // clear resets `memory`.
  Groups(const Evaluator& evaluator, const Keys& keys, std::span<const Attribute> others,
         MemoryContext memory);

  // Comes before the first clear, and that before all else. Returns the state's offset in a record.
  size_t add_state(size_t size) { return std::exchange(record_size_, record_size_ + size); }
  void clear();

  // Stores the record of each of the first `count` rows, or 0 if it has none. The keys have been
  // read.
  void find(Rows& rows, const Codes& codes, size_t count, NewGroups policy, Word* records);
  // A group that keeps no values.
  void add_empty() { new_record(); }

  size_t size() const { return contents_->records.size(); }
  size_t bytes() const;
  const std::byte* record(size_t number) const { return contents_->records[number]; }
  NullableDatum kept(const std::byte* record, size_t value) const {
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
    // With exact keys, the table holds no group whose key is null.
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
