// The rows of one side of a join, each as a code and a record of words, found by hashing or by
// sorting.
//
// All rows are added first. Then chain() allows find_all, or sort() renumbers them and allows
// skip_below; next_equal works after either. Belongs to one process.
#pragma once

#include <algorithm>
#include <bit>
#include <cassert>
#include <numeric>
#include <utility>

#include "mmrel/kernel/batch.h"
#include "mmrel/memory/local.h"

namespace mmrel {

class RowTable {
 public:
  // Rows are numbered from 1, so that 0 can end a chain.
  using Number = uint32_t;
  static constexpr size_t kMostRows = UINT32_MAX - kBatchSize;

  RowTable(LocalMemory memory, size_t record_words)
      : stride_(kHeadWords + record_words), words_(memory), buckets_(memory) {}

  void clear() {
    Vector<Word>(words_.get_allocator()).swap(words_);
    Vector<Number>(buckets_.get_allocator()).swap(buckets_);
    size_ = 0;
  }

  size_t size() const { return size_; }
  size_t bytes() const { return bytes_for(size_, stride_ - kHeadWords); }

  // Includes the memory needed to grow, chain or sort the table.
  static constexpr size_t bytes_for(size_t rows, size_t record_words) {
    return rows * 2 * sizeof(Word) * (kHeadWords + record_words);
  }

  void reserve(size_t rows) { words_.reserve((rows + kBatchSize) * stride_); }

  // Adds some rows of a batch. Stores for each where the caller must put its record.
  void add(Selection rows, const Word* codes, Word** records) {
    assert(size_ < kMostRows);
    words_.resize((size_ + rows.size()) * stride_, boost::container::default_init);
    for (const size_t row : rows) {
      Word* added = &words_[size_++ * stride_];
      added[0] = codes[row];
      records[row] = added + kHeadWords;
    }
  }

  Word code(Number row) const { return at(row)[0]; }
  const Word* record(Number row) const { return at(row) + kHeadWords; }

  // chain() and sort() call pause() now and then, which may raise an error.

  // Builds the hash table: chained bucket hashing, sized for the rows that have been added.
  template <typename Pause>
  void chain(Pause pause) {
    // A small table is kept sparser, since there a mispredicted branch costs more than a cache
    // miss.
    shift_ = 64 - std::bit_width(size_ | 1) - (size_ < kMostCachedRows ? 3 : 0);
    buckets_.assign(size_t{1} << (64 - shift_), 0);
    for (auto row = static_cast<Number>(size_); row > 0; row--) {
      if (row % kBatchSize == 0) pause();
      if (row > kAhead) __builtin_prefetch(&buckets_[code(row - kAhead) >> shift_]);
      words_[(row - 1) * stride_ + 1] = std::exchange(buckets_[code(row) >> shift_], row);
    }
  }

  // Stores for some rows of a batch the first row here that has the same code, or 0.
  void find_all(Selection rows, const Word* codes, Number* firsts) const {
    assert(buckets_.size() == size_t{1} << (64 - shift_));
    const size_t count = rows.size();
    for (size_t next = 0; next < count + 2 * kAhead; next++) {
      if (next < count) __builtin_prefetch(&buckets_[codes[rows[next]] >> shift_]);
      if (const size_t at_bucket = next - kAhead; at_bucket < count) {
        const Number first = firsts[rows[at_bucket]] = buckets_[codes[rows[at_bucket]] >> shift_];
        if (first != 0) __builtin_prefetch(at(first));
      }
      // A chain's later rows are fetched together, in the loop below.
      if (const size_t at_row = next - 2 * kAhead; at_row < count) {
        step(firsts[rows[at_row]], codes[rows[at_row]]);
      }
    }
    for (const size_t row : rows) firsts[row] = skip_others(firsts[row], codes[row]);
  }

  // The next row with the same code, or 0.
  Number next_equal(Number row) const { return skip_others(next_in_chain(row), code(row)); }

  // Takes the rows that follow this one out of its chain, for as long as is_done(row) holds.
  template <typename IsDone>
  void unlink_after(Number row, IsDone is_done) {
    Number next = next_in_chain(row);
    while (next != 0 && is_done(next)) next = next_in_chain(next);
    words_[(row - 1) * stride_ + 1] = next;
  }

  // Orders the rows by code. Codes are evenly spread, so one pass of distribution does most of it.
  template <typename Pause>
  void sort(Pause pause) {
    const int shift =
        64 - std::clamp(static_cast<int>(std::bit_width(size_)) - 2, 1, kMaxRadixBits);
    buckets_.assign(size_t{1} << (64 - shift), 0);
    for (Number row = 1; row <= size_; row++) buckets_[code(row) >> shift]++;
    std::exclusive_scan(buckets_.begin(), buckets_.end(), buckets_.begin(), Number{0});

    Vector<Word> sorted(size_ * stride_, boost::container::default_init, words_.get_allocator());
    Vector<std::pair<Word, Number>> order(size_, words_.get_allocator().memory());
    for (Number row = 1; row <= size_; row++) {
      if (row % kBatchSize == 0) pause();
      order[buckets_[code(row) >> shift]++] = {code(row), row};
    }
    Number begin = 0;
    for (const Number end : buckets_) {
      if (!std::is_sorted(order.begin() + begin, order.begin() + end)) {
        std::sort(order.begin() + begin, order.begin() + end);
      }
      for (; begin < end; begin++) {
        if (begin % kBatchSize == 0) pause();
        if (begin + kAhead < size_) __builtin_prefetch(at(order[begin + kAhead].second));
        std::copy_n(at(order[begin].second), stride_, &sorted[begin * stride_]);
        const bool goes_on = begin + 1 < end && order[begin + 1].first == order[begin].first;
        sorted[begin * stride_ + 1] = goes_on ? begin + 2 : 0;
      }
    }
    words_.swap(sorted);
  }

  // In sorted rows: the first from `row` on whose code is not below this one, or size() + 1.
  Number skip_below(Number row, Word least) const {
    const auto is_below = [&](size_t other) {
      return other <= size_ && code(static_cast<Number>(other)) < least;
    };
    size_t stride = 1;
    for (; is_below(row + stride - 1); stride *= 2) row += static_cast<Number>(stride);
    for (stride /= 2; stride > 0; stride /= 2) {
      if (is_below(row + stride - 1)) row += static_cast<Number>(stride);
    }
    return row;
  }

 private:
  // The code, and the next row of its chain.
  static constexpr size_t kHeadWords = 2;
  static constexpr Number kAhead = 16;
  static constexpr size_t kMostCachedRows = 8192;
  static constexpr int kMaxRadixBits = 14;

  const Word* at(Number row) const {
    assert(row > 0 && row <= size_);
    return &words_[(row - 1) * stride_];
  }
  Number next_in_chain(Number row) const { return static_cast<Number>(at(row)[1]); }

  void step(Number& row, Word wanted) const {
    if (row == 0) return;
    row = code(row) == wanted ? row : next_in_chain(row);
    __builtin_prefetch(words_.data() + (row != 0 ? (row - 1) * stride_ : 0));
  }

  Number skip_others(Number row, Word wanted) const {
    while (row != 0 && code(row) != wanted) row = next_in_chain(row);
    return row;
  }

  size_t stride_;
  size_t size_ = 0;
  int shift_ = 63;
  Vector<Word> words_;
  Vector<Number> buckets_;
};

}  // namespace mmrel
