// Sorts numbered items by 64-bit codes, or by comparing them. Belongs to one process.
//
// An item is one word: its number in the low bits, and above that as much of its code as fits. A
// sort by several keys sorts by the first, and then each run of ties by the next. Items that tie
// stay in the order of their numbers.
#pragma once

#include <bit>

#include "mmrel/kernel/batch.h"
#include "mmrel/memory/local.h"

namespace mmrel {

class ItemSorter {
 public:
  using Items = std::span<Word>;
  static constexpr size_t kBytesPerItem = 2 * sizeof(Word);
  static constexpr size_t kMostItems = UINT32_MAX;

  // pause() is called now and then, and may raise an error.
  ItemSorter(LocalMemory memory, void (*pause)()) : items_(memory), spare_(memory), pause_(pause) {}

  // Returns the items 0 to count - 1.
  Items start(size_t count);
  Items items() { return {items_.data(), items_.size()}; }
  size_t number_of(Word item) const { return item & ((Word{1} << number_bits_) - 1); }

  // Sorts some of the items by code_of(number), and calls on_ties(run) for each run of several
  // items with the same code. If on_ties will read an array by the items' numbers, `later` should
  // be it.
  template <typename CodeOf, typename OnTies>
  void sort_by_codes(Items items, CodeOf code_of, OnTies on_ties, const Word* later = nullptr) {
    Word* codes = spare_of(items);
    Word least = UINT64_MAX;
    Word greatest = 0;
    for (size_t at = 0; at < items.size(); at++) {
      codes[at] = code_of(number_of(items[at]));
      least = std::min(least, codes[at]);
      greatest = std::max(greatest, codes[at]);
    }
    if (least == greatest) return on_ties(items);

    const bool is_whole = sort_by_top_bits(items, least, greatest);
    for (size_t begin = 0, end = 1; begin < items.size(); end++) {
      if (later != nullptr && end + kItemsAhead < items.size())
        __builtin_prefetch(later + number_of(items[end + kItemsAhead]));
      if (end < items.size() && (items[end] ^ items[begin]) >> number_bits_ == 0) continue;
      const Items run = items.subspan(begin, end - begin);
      begin = end;
      if (run.size() > 1) is_whole ? on_ties(run) : sort_by_codes(run, code_of, on_ties, later);
    }
  }

  // A merge sort by compare(number, number). It needs one comparison an item if they are in order
  // already, and stays in bounds even if the comparison is inconsistent.
  template <typename Compare>
  void sort_by_comparing(Items items, const Compare& compare) {
    if (items.size() < 2) return;
    if (items.size() >= kItemsPerPause) pause_();
    const size_t half = items.size() / 2;
    sort_by_comparing(items.first(half), compare);
    sort_by_comparing(items.subspan(half), compare);
    const auto is_after = [&](Word a, Word b) { return compare(number_of(a), number_of(b)) > 0; };
    if (!is_after(items[half - 1], items[half])) return;

    // The items that precede all of the second half stay where they are.
    size_t begin = 0;
    for (size_t end = half - 1; begin < end;) {
      const size_t middle = (begin + end) / 2;
      is_after(items[middle], items[half]) ? end = middle : begin = middle + 1;
    }
    Word* left = spare_of(items);
    const Word* left_end = std::copy(&items[begin], &items[half], left);
    size_t right = half;
    items[begin++] = items[right++];
    while (left != left_end) {
      if (begin % kItemsPerPause == 0) pause_();
      items[begin++] =
          right < items.size() && is_after(*left, items[right]) ? items[right++] : *left++;
    }
  }

 private:
  static constexpr size_t kItemsAhead = 24;
  static constexpr size_t kItemsPerPause = 1024;

  Word* spare_of(Items items) { return spare_.data() + (items.data() - items_.data()); }
  // Takes the codes from the spare words. Returns whether all their bits fitted in the items.
  bool sort_by_top_bits(Items items, Word least, Word greatest);
  void distribute(Items items, int bits_left);

  Vector<Word> items_;
  Vector<Word> spare_;
  int number_bits_ = 0;
  void (*pause_)();
};

}  // namespace mmrel
