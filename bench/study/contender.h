// An index as the experiments see it. Each call is a whole batch, so that the loop is compiled
// together with the index.
#pragma once

#include <functional>
#include <memory>
#include <span>
#include <string>
#include <vector>

#include "entry.h"

namespace study {

enum class Verb : uint8_t { kSearch, kInsert, kErase };

struct Operation {
  Verb verb;
  Key key;  // a copy, so that naming a row is no cache miss
  const Row* row;
};

// Both ends are included.
struct Range {
  Key low;
  Key high;
};

// Adds up entries until one lies beyond the range.
struct RangeSum {
  template <typename Entry>
  bool operator()(Entry entry) {
    if (entry.key() > high) return false;
    total += address_of(entry.row);
    return true;
  }

  Key high;
  uint64_t total = 0;
};

// Each batch returns the sum of the addresses of the rows that it found, added or erased.
class Contender {
 public:
  virtual ~Contender() = default;

  virtual uint64_t insert(std::span<const Row> rows) = 0;
  virtual uint64_t search(std::span<const Key> keys) const = 0;
  // Returns the sum of the payloads instead.
  virtual uint64_t fetch(std::span<const Key> keys) const = 0;
  virtual uint64_t apply(std::span<const Operation> operations) = 0;
  virtual uint64_t read(std::span<const Range> ranges) const = 0;
  virtual uint64_t scan() = 0;
  virtual size_t bytes() const = 0;
};

// An Index has insert(row), which refuses a duplicate, and find(key) and erase(key), which return
// the row or null. It also has bytes(), and either sum(range) or sum_all().
template <typename Index>
class ContenderFor final : public Contender {
 public:
  explicit ContenderFor(size_t expected_rows) {
    if constexpr (requires { index_.expect(expected_rows); }) index_.expect(expected_rows);
  }

  uint64_t insert(std::span<const Row> rows) override {
    uint64_t sum = 0;
    if constexpr (requires { index_.load(rows); }) {
      sum = index_.load(rows);
    } else {
      for (const Row& row : rows) sum += index_.insert(&row) ? address_of(&row) : 0;
    }
    return sum;
  }

  [[gnu::flatten]] uint64_t search(std::span<const Key> keys) const override {
    uint64_t sum = 0;
    for (const Key key : keys) sum += address_of(index_.find(key));
    return sum;
  }

  [[gnu::flatten]] uint64_t fetch(std::span<const Key> keys) const override {
    uint64_t sum = 0;
    for (const Key key : keys) {
      if (const Row* row = index_.find(key)) sum += row->payload;
    }
    return sum;
  }

  uint64_t apply(std::span<const Operation> operations) override {
    uint64_t sum = 0;
    for (const auto& [verb, key, row] : operations) {
      if (verb == Verb::kInsert) {
        sum += index_.insert(row) ? address_of(row) : 0;
      } else {
        sum += address_of(verb == Verb::kSearch ? index_.find(key) : index_.erase(key));
      }
    }
    return sum;
  }

  uint64_t read(std::span<const Range> ranges) const override {
    uint64_t sum = 0;
    if constexpr (kOrdered) {
      for (const Range range : ranges) sum += index_.sum(range);
    }
    return sum;
  }

  uint64_t scan() override {
    if constexpr (kOrdered) {
      return index_.sum({0, kNoKey - 1});
    } else {
      return index_.sum_all();
    }
  }

  size_t bytes() const override { return index_.bytes(); }

 private:
  static constexpr bool kOrdered = requires(const Index& index) { index.sum(Range{}); };

  Index index_;
};

// Contenders of kCounting are not timed: they add their comparisons of keys to `comparisons`.
enum class Family : uint8_t { kOrdered, kLayout, kHashed, kCounting };

// What a change costs. Where it moves half of the index, there is time for only a few.
enum class Updates : uint8_t { kCheap, kLinear };

struct Entrant {
  std::string name;
  std::unique_ptr<Contender> (*make)(size_t expected_rows);
  Updates updates = Updates::kCheap;
};

template <typename Index>
std::unique_ptr<Contender> make(size_t expected_rows) {
  return std::make_unique<ContenderFor<Index>>(expected_rows);
}

using Entrants = std::vector<Entrant>;

// Each source of indexes adds those of a family that it has.
void enter_production(Family family, Entrants& entrants);
void enter_libraries(Family family, Entrants& entrants);
void enter_thesis(Family family, Entrants& entrants);
void enter_layouts(Family family, Entrants& entrants);

}  // namespace study
