#include "mmrel/query/run/groups.h"

#include <cassert>

namespace mmrel {
namespace {

// The prefetch distance, in rows.
constexpr size_t kGroupsAhead = 16;

}  // namespace

Groups::Groups(const Evaluator& evaluator, const Keys& keys, std::span<const Attribute> others,
               MemoryContext memory)
    : keys_(keys),
      others_(others),
      scan_tuple_(evaluator.slot()->tts_tupleDescriptor),
      memory_(memory),
      nulls_offset_((keys.size() + others.size()) * sizeof(Word)),
      record_size_(nulls_offset_ + align_up(std::max<size_t>(keys.size() + others.size(), 1), 8)) {}

void Groups::clear() {
  MemoryContextReset(memory_);
  contents_ = make_in<Contents>(memory_, memory_);
}

size_t Groups::bytes() const {
  return MemoryContextMemAllocated(memory_, false) + contents_->table.bytes_to_grow();
}

std::byte* Groups::new_record() {
  std::byte* record = contents_->memory.take(record_size_);
  std::memset(record, 0, record_size_);
  return contents_->records.emplace_back(record);
}

[[gnu::noinline]] std::byte* Groups::add_group(Rows& rows, size_t row) {
  std::byte* record = new_record();
  size_t next = 0;
  const auto keep = [&](const Column& column, const TypeShape& shape) {
    if (column.nulls[row]) {
      record[nulls_offset_ + next] = std::byte{1};
    } else {
      store_unaligned(record + next * sizeof(Word),
                      shape.copy(column.values[row], contents_->memory));
    }
    next++;
  };
  for (size_t key = 0; key < keys_.size(); key++) keep(keys_.column(key), keys_.shape(key));
  for (const Attribute other : others_) {
    const auto& shape = shape_of(scan_tuple_, other);
    keep(rows.column(other), {shape.attlen, shape.attbyval});
  }
  return record;
}

bool Groups::has_keys_of(const std::byte* record, size_t row) const {
  for (size_t key = 0; key < keys_.size(); key++) {
    const NullableDatum own = kept(record, key);
    const Column& column = keys_.column(key);
    if (own.isnull != column.nulls[row]) return false;
    if (!own.isnull && !keys_.same(key, own.value, column.values[row])) return false;
  }
  return true;
}

template <typename IsSame>
void Groups::find_each(Rows& rows, const Codes& codes, size_t count, NewGroups policy,
                       Word* records, IsSame is_same) {
  GroupTable& table = contents_->table;
  const bool separates_nulls = codes.any_null && keys_.are_exact();
  const bool prefetches = table.is_large();
  for (size_t row = 0; row < count; row++) {
    const auto make = [&] { return policy == NewGroups::kAdd ? add_group(rows, row) : nullptr; };
    if (prefetches && row + kGroupsAhead < count) table.prefetch(codes.values[row + kGroupsAhead]);
    std::byte* record = nullptr;
    if (separates_nulls && codes.has_null[row]) {
      if (contents_->null_group == nullptr) contents_->null_group = make();
      record = contents_->null_group;
    } else {
      record = table.find(
          codes.values[row], [&](const std::byte* other) { return is_same(other, row); }, make);
    }
    records[row] = std::bit_cast<Word>(record);
  }
}

void Groups::find(Rows& rows, const Codes& codes, size_t count, NewGroups policy, Word* records) {
  assert(contents_ != nullptr && count <= rows.size());
  if (keys_.are_exact()) {
    find_each(rows, codes, count, policy, records, [](const std::byte*, size_t) { return true; });
  } else {
    find_each(rows, codes, count, policy, records,
              [&](const std::byte* record, size_t row) { return has_keys_of(record, row); });
  }
}

}  // namespace mmrel
