// Rows with random keys, and batches of work on them with their right answers.
#pragma once

#include <random>

#include "contender.h"
#include "pool.h"

namespace study {

template <typename Step>
struct Batch {
  std::vector<Step> steps;
  uint64_t answer = 0;
};

class Dataset {
 public:
  explicit Dataset(size_t size);

  // The rows that an index holds between experiments, in no order.
  std::span<const Row> rows() const { return all_.first(all_.size() / 2); }
  // The same number of rows that an index does not hold.
  std::span<const Row> spares() const { return all_.last(all_.size() / 2); }
  static uint64_t sum_of(std::span<const Row> rows);

  // The payload of a row is its address, so the answer suits both search and fetch.
  Batch<Key> searches(size_t count);
  // The second half undoes the changes of the first.
  Batch<Operation> mix(size_t count, size_t percent_searches);
  Batch<Operation> erasures(size_t count) const;
  Batch<Range> ranges(size_t count, size_t length);

 private:
  size_t below(size_t bound) { return random_() % bound; }

  Pool pool_;
  std::span<Row> all_;
  std::vector<InlineEntry> sorted_;
  std::mt19937_64 random_{1};
};

}  // namespace study
