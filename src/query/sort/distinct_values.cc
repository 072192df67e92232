// Sorts the values of a dictionary.
//
// A collation's comparison is slow, and its own sort keys cannot be trusted. So strings are first
// put in a guessed order, by a radix sort on the ranks of their characters. A merge sort by the
// real comparison follows, which needs only one comparison for each string where the guess was
// right.
#include "mmrel/query/sort/sort_column.h"

namespace mmrel {
namespace {

// For fewer strings, ranking the characters takes longer than the guess saves.
constexpr size_t kFewestToGuess = 200;
constexpr size_t kMostGuessedBytes = 256;

using CharacterRanks = std::array<uint8_t, 256>;

CharacterRanks rank_characters(ValueOrder& order) {
  CharacterRanks ranks = {};
  std::iota(ranks.begin(), ranks.end(), 0);
  if (order.is_by_bytes()) return ranks;

  Scratch memory(memory_in(CurrentMemoryContext));
  std::array<Word, 128> strings = {};
  std::array<uint8_t, 127> characters = {};
  std::iota(characters.begin(), characters.end(), 1);
  for (const uint8_t& character : characters)
    strings[character] = varlena_of(std::as_bytes(std::span(&character, 1)), memory);
  const int sign = order.is_descending() ? -1 : 1;
  const auto compare = [&](uint8_t a, uint8_t b) {
    return sign * order.compare(strings[a], strings[b]);
  };
  sort_interruptibly(std::span<uint8_t>(characters), compare);
  for (size_t at = 0; at < characters.size(); at++)
    ranks[characters[at]] = static_cast<uint8_t>(at + 1);
  // Most collations look at case only where strings are otherwise alike.
  if (compare('a', 'B') < 0 && compare('A', 'b') < 0) std::copy_n(&ranks['a'], 26, &ranks['A']);
  memory.release();
  return ranks;
}

class StringSorter {
 public:
  StringSorter(std::span<const Word> values, ValueOrder& order, ItemSorter& sorter)
      : values_(values), order_(order), sorter_(sorter), ranks_(rank_characters(order)) {}

  // The strings are alike before this offset.
  void sort(ItemSorter::Items items, size_t offset) const {
    bool go_on = false;
    const Word flip = order_.is_descending() ? UINT64_MAX : 0;
    const auto code_of = [&](size_t number) {
      const Bytes text =
          order_.is_toasted_string(values_[number]) ? Bytes() : order_.bytes_of(values_[number]);
      Word code = 0;
      for (size_t at = offset; at < offset + sizeof(Word); at++)
        code = code << 8 | (at < text.size() ? ranks_[static_cast<size_t>(text[at])] : 0);
      go_on |= text.size() > offset + sizeof(Word);
      return code ^ flip;
    };
    sorter_.sort_by_codes(items, code_of, [&](ItemSorter::Items run) {
      if (go_on && offset < kMostGuessedBytes) sort(run, offset + sizeof(Word));
    });
  }

 private:
  std::span<const Word> values_;
  ValueOrder& order_;
  ItemSorter& sorter_;
  CharacterRanks ranks_;
};

}  // namespace

// A sort compares each pair of values that end up as neighbours, or equals of them. So it meets a
// tie if there is any.
bool sort_distinct_values(std::span<const Word> values, ValueOrder& order, ItemSorter& sorter) {
  const ItemSorter::Items items = sorter.start(values.size());
  if (order.is_string() && order.never_fails() && values.size() >= kFewestToGuess)
    StringSorter(values, order, sorter).sort(items, 0);
  bool has_ties = false;
  sorter.sort_by_comparing(items, [&](size_t a, size_t b) {
    const int found = order.compare(values[a], values[b]);
    has_ties |= found == 0;
    return found;
  });
  return has_ties;
}

}  // namespace mmrel
