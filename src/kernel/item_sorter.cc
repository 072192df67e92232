#include "mmrel/kernel/item_sorter.h"

namespace mmrel {
namespace {

constexpr size_t kMostItemsToInsert = 24;
constexpr int kMostDigitBits = 11;

void sort_by_insertion(std::span<Word> items) {
  for (size_t next = 1; next < items.size(); next++) {
    const Word item = items[next];
    size_t at = next;
    for (; at > 0 && items[at - 1] > item; at--) items[at] = items[at - 1];
    items[at] = item;
  }
}

}  // namespace

ItemSorter::Items ItemSorter::start(size_t count) {
  assert(count <= kMostItems);
  for (Vector<Word>* words : {&items_, &spare_}) {
    words->clear();
    words->reserve(count);
    words->resize(count, boost::container::default_init);
  }
  std::iota(items_.begin(), items_.end(), 0);
  number_bits_ = static_cast<int>(std::bit_width(count));
  return items();
}

bool ItemSorter::sort_by_top_bits(Items items, Word least, Word greatest) {
  const Word* codes = spare_of(items);
  const auto bits = static_cast<int>(std::bit_width(greatest - least));
  const int dropped = std::max(bits + number_bits_ - 64, 0);
  for (size_t at = 0; at < items.size(); at++)
    items[at] = (codes[at] - least) >> dropped << number_bits_ | number_of(items[at]);
  items.size() > kMostItemsToInsert ? distribute(items, bits - dropped) : sort_by_insertion(items);
  return dropped == 0;
}

// A radix sort from the top, by the lowest `bits_left` bits of the codes. The higher ones are
// equal.
void ItemSorter::distribute(Items items, int bits_left) {
  if (items.size() >= kItemsPerPause) pause_();
  if (std::ranges::is_sorted(items)) return;
  const int bits =
      std::min({bits_left, kMostDigitBits, static_cast<int>(std::bit_width(items.size()))});
  const int shift = number_bits_ + bits_left - bits;
  const size_t digits = size_t{1} << bits;

  uint32_t ends[size_t{1} << kMostDigitBits];
  std::fill_n(ends, digits, 0);
  for (const Word item : items) ends[item >> shift & (digits - 1)]++;
  const bool has_large_bucket =
      std::any_of(ends, ends + digits, [](uint32_t size) { return size > kMostItemsToInsert; });
  std::exclusive_scan(ends, ends + digits, ends, uint32_t{0});
  Word* spare = spare_of(items);
  for (const Word item : items) spare[ends[item >> shift & (digits - 1)]++] = item;
  std::copy_n(spare, items.size(), items.data());
  if (bits == bits_left) return;
  if (!has_large_bucket) return sort_by_insertion(items);

  uint32_t begin = 0;
  for (const uint32_t end : std::span(ends, digits)) {
    const Items bucket = items.subspan(begin, end - begin);
    begin = end;
    bucket.size() > kMostItemsToInsert ? distribute(bucket, bits_left - bits)
                                       : sort_by_insertion(bucket);
  }
}

}  // namespace mmrel
