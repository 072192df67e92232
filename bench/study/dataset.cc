#include "dataset.h"

#include <algorithm>

namespace study {
namespace {

// Each step is invertible, so different numbers give different keys.
Key scrambled(uint64_t number) {
  number = (number ^ number >> 31) * 0xBF58476D1CE4E5B9U;
  number = (number ^ number >> 27) * 0x94D049BB133111EBU;
  return number ^ number >> 31;
}

void add(Batch<Operation>& batch, Verb verb, const Row& row) {
  batch.steps.push_back({verb, row.key, &row});
  batch.answer += address_of(&row);
}

}  // namespace

Dataset::Dataset(size_t size)
    : all_(static_cast<Row*>(pool_.allocate(2 * size * sizeof(Row))), 2 * size) {
  for (size_t at = 0; at < all_.size(); at++) all_[at] = {scrambled(at + 1), address_of(&all_[at])};
}

uint64_t Dataset::sum_of(std::span<const Row> rows) {
  uint64_t sum = 0;
  for (const Row& row : rows) sum += address_of(&row);
  return sum;
}

Batch<Key> Dataset::searches(size_t count) {
  Batch<Key> batch;
  while (batch.steps.size() < count) {
    const size_t number = below(rows().size());
    // Reading the key from the row would bring the row into the cache.
    batch.steps.push_back(scrambled(number + 1));
    batch.answer += address_of(&rows()[number]);
  }
  return batch;
}

Batch<Operation> Dataset::mix(size_t count, size_t percent_searches) {
  const size_t changed = std::max<size_t>(count * (100 - percent_searches) / 400, 1);
  const size_t first = below(rows().size() - changed);
  Batch<Operation> batch;
  for (const auto& [going, coming] : {std::pair(rows(), spares()), std::pair(spares(), rows())}) {
    const size_t start = batch.steps.size();
    for (size_t at = first; at < first + changed; at++) {
      add(batch, Verb::kErase, going[at]);
      add(batch, Verb::kInsert, coming[at]);
    }
    while (batch.steps.size() - start < count / 2) {
      const size_t number = (first + changed + below(rows().size() - changed)) % rows().size();
      add(batch, Verb::kSearch, rows()[number]);
    }
    std::shuffle(batch.steps.begin() + start, batch.steps.end(), random_);
  }
  return batch;
}

Batch<Operation> Dataset::erasures(size_t count) const {
  Batch<Operation> batch;
  // A prime stride visits the rows in an order other than that of their insertion.
  for (size_t at = 0; at < count; at++)
    add(batch, Verb::kErase, rows()[at * 1000000007 % rows().size()]);
  return batch;
}

Batch<Range> Dataset::ranges(size_t count, size_t length) {
  if (sorted_.empty()) {
    for (const Row& row : rows()) sorted_.push_back(InlineEntry::of(&row));
    std::ranges::sort(sorted_, {}, &InlineEntry::copy);
  }
  Batch<Range> batch;
  while (batch.steps.size() < count) {
    const auto range = std::span(sorted_).subspan(below(sorted_.size() - length + 1), length);
    batch.steps.push_back({range.front().key(), range.back().key()});
    for (const InlineEntry entry : range) batch.answer += address_of(entry.row);
  }
  return batch;
}

}  // namespace study
