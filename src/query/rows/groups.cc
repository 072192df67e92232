#include "mmrel/query/rows/groups.h"

#include <cassert>

namespace mmrel {
namespace {

// The prefetch distance, in rows.
constexpr size_t kGroupsAhead = 24;
constexpr size_t kCacheLineSize = 64;
constexpr size_t kMostBytesAhead = 3 * kCacheLineSize;

void prefetch_bytes(const std::byte* start, size_t size) {
  for (size_t offset = 0; offset < size; offset += kCacheLineSize)
    __builtin_prefetch(start + offset, 1, 2);
  __builtin_prefetch(start + size - 1, 1, 2);
}

}  // namespace

Groups::Groups(Keys& keys, size_t payload_size, MemoryContext context)
    : keys_(keys),
      places_(keys.size(), memory_in(context)),
      record_size_(payload_size),
      table_(bulk_memory_in(context)),
      records_(bulk_memory_in(context)),
      memory_(bulk_memory_in(context)) {
  assert(payload_size % sizeof(Word) == 0);
  const auto take = [&](size_t size) { return std::exchange(record_size_, record_size_ + size); };
  for (size_t key = 0; key < keys.size(); key++) {
    places_[key].image = take(sizeof(Word));
    places_[key].value = keys[key].type->is_word() ? places_[key].image : take(sizeof(Word));
  }
  for (Place& place : places_) place.null = take(1);
  record_size_ = align_up(std::max<size_t>(record_size_, 1), sizeof(Word));
}

void Groups::clear() {
  table_.clear();
  records_.clear();
  if (records_.capacity() > kBatchSize) records_.shrink_to_fit();
  memory_.clear();
  has_null_keys_ = false;
}

Groups::Record Groups::new_record() {
  Record record = memory_.take(record_size_);
  std::memset(record, 0, record_size_);
  return records_.emplace_back(record);
}

Groups::Record Groups::add_only_group() {
  assert(keys_.size() == 0 && size() == 0);
  return new_record();
}

Groups::Record Groups::add_group(size_t row) {
  Record record = new_record();
  for (size_t number = 0; number < keys_.size(); number++) {
    const Keys::Key& key = keys_[number];
    const Place& place = places_[number];
    store_unaligned(record + place.image, key.images[row]);
    if (key.column->is_null(row)) {
      record[place.null] = std::byte{1};
      has_null_keys_ = true;
    } else {
      store_unaligned(record + place.value,
                      key.type->shape().retain(key.column->values[row], memory_));
    }
  }
  return record;
}

bool Groups::has_keys_of(const std::byte* record, size_t row) const {
  for (size_t number = 0; number < keys_.size(); number++) {
    const Keys::Key& key = keys_[number];
    const NullableDatum own = key_of(record, number);
    if (load_unaligned<Word>(record + places_[number].image) != key.images[row] ||
        own.isnull != key.column->is_null(row) ||
        (!key.type->is_exact(key.images[row]) &&
         !key.type->same(own.value, key.column->values[row]))) {
      return false;
    }
  }
  return true;
}

// Takes for each row the first group with its code, and then checks those groups a key at a time.
// Returns the rows for which that found nothing, or another group.
Selection Groups::guess(Selection rows, Record* records, BatchRow* unsure) {
  const Word* codes = keys_.codes();
  size_t missing = 0;
  if (table_.is_large()) {
    // A record's long keys lie right behind it.
    const size_t reach = std::min(memory_.bytes() / size(), kMostBytesAhead);
    for (size_t at = 0; at < std::min(kGroupsAhead, rows.size()); at++)
      table_.prefetch(codes[rows[at]]);
    for (size_t at = 0; at < rows.size(); at++) {
      if (at + kGroupsAhead < rows.size()) table_.prefetch(codes[rows[at + kGroupsAhead]]);
      const std::byte* record = records[rows[at]] = table_.find_first(codes[rows[at]]);
      record != nullptr ? prefetch_bytes(record, reach) : void(missing++);
    }
  } else {
    rows.for_each([&](size_t row) {
      missing += (records[row] = table_.find_first(codes[row])) == nullptr ? 1 : 0;
    });
  }

  const Selection found =
      missing == 0 ? rows : rows.where(unsure, [&](size_t row) { return records[row] != nullptr; });
  bool any_differs = false;
  const auto check = [&](auto differs) {
    bool seen = false;
    found.for_each([&](size_t row) { seen |= differs(row); });
    any_differs |= seen;
  };
  for (size_t number = 0; number < keys_.size() && !any_differs; number++) {
    const Keys::Key& key = keys_[number];
    const Place place = places_[number];
    // The last key's image follows from the code and the other images.
    if (number + 1 < keys_.size()) {
      check([&](size_t row) {
        return load_unaligned<Word>(records[row] + place.image) != key.images[row];
      });
    }
    if (has_null_keys_ || key.column->has_nulls) {
      check([&](size_t row) {
        return (records[row][place.null] != std::byte{0}) != key.column->is_null(row);
      });
    }
    if (key.are_exact || any_differs) continue;
    check([&](size_t row) {
      return !key.type->is_exact(key.images[row]) &&
             !key.type->same(load_unaligned<Word>(records[row] + place.value),
                             key.column->values[row]);
    });
  }
  if (any_differs) return rows;
  return missing == 0 ? Selection()
                      : rows.where(unsure, [&](size_t row) { return records[row] == nullptr; });
}

size_t Groups::find_or_add(Selection rows, size_t byte_limit, Record* records, RowList& firsts) {
  firsts.clear();
  size_t refused = 0;
  BatchRow unsure[kBatchSize];
  for (const size_t row : guess(rows, records, unsure)) {
    records[row] = table_.find(
        keys_.codes()[row], [&](const std::byte* record) { return has_keys_of(record, row); },
        [&]() -> Record {
          if (bytes() >= byte_limit) return nullptr;
          firsts.add(row);
          return add_group(row);
        });
    refused += records[row] == nullptr ? 1 : 0;
  }
  return refused;
}

Selection Groups::find(Selection rows, Record* records, BatchRow* missing) {
  return guess(rows, records, missing).where(missing, [&](size_t row) {
    if (records[row] == nullptr) return true;
    records[row] = table_.find(
        keys_.codes()[row], [&](const std::byte* record) { return has_keys_of(record, row); },
        []() -> Record { return nullptr; });
    return records[row] == nullptr;
  });
}

}  // namespace mmrel
