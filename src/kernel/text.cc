#include "mmrel/kernel/text.h"

namespace mmrel {

// Tests sixteen places at a time for the wanted string's first and last bytes.
size_t find_text(Bytes text, Bytes wanted, size_t from) {
  using Block = uint8_t __attribute__((vector_size(16)));
  assert(!wanted.empty());
  if (text.size() < wanted.size()) return kNotFound;
  const size_t places = text.size() - wanted.size() + 1;
  const size_t last = wanted.size() - 1;
  const auto is_at = [&](size_t place) {
    return last < 2 || std::memcmp(&text[place + 1], &wanted[1], last - 1) == 0;
  };
  // With few places, a block reaches beyond the text, which only a short text allows.
  if (places < sizeof(Block) && last > 2 * sizeof(Block)) {
    for (; from < places; from++) {
      if (text[from] == wanted[0] && text[from + last] == wanted[last] && is_at(from)) return from;
    }
    return kNotFound;
  }

  for (size_t next = from; next < places; next += sizeof(Block)) {
    const size_t at = places >= sizeof(Block) ? std::min(next, places - sizeof(Block)) : 0;
    const auto hits =
        (load_unaligned<Block>(text.data() + at) == static_cast<uint8_t>(wanted[0])) &
        (load_unaligned<Block>(text.data() + at + last) == static_cast<uint8_t>(wanted[last]));
    const auto halves = std::bit_cast<std::array<Word, 2>>(hits);
    if ((halves[0] | halves[1]) == 0) continue;
    for (size_t half = 0; half < 2; half++) {
      for (Word rest = halves[half] & kEachByte; rest != 0; rest &= rest - 1) {
        const size_t place = at + half * sizeof(Word) + std::countr_zero(rest) / 8;
        if (place >= from && place < places && is_at(place)) return place;
      }
    }
  }
  return kNotFound;
}

}  // namespace mmrel
