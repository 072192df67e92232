#include "mmrel/index/libc_weights.h"

#include <algorithm>
#include <string_view>

#include "mmrel/index/prefix.h"

#if defined(__GLIBC__)
#include <gnu/libc-version.h>
#endif

namespace mmrel {
namespace {

constexpr char kEndOfLevel = '\1';
// A weight is encoded as UTF-8 encodes a number. One of several bytes begins with at least this.
constexpr std::byte kLeastLeadByte{0xc2};

// The first level of a result of strxfrm.
Bytes first_level_of(std::span<const char> levels) {
  return std::as_bytes(std::span(levels.begin(), std::ranges::find(levels, kEndOfLevel)));
}

Bytes first_weight_of(Bytes weights) {
  const auto ones = static_cast<size_t>(std::countl_one(static_cast<uint8_t>(weights[0])));
  return weights.first(std::min(std::max<size_t>(ones, 1), weights.size()));
}

}  // namespace

// Releases before 2.28 had other tables, and a strcoll with known faults.
const char* LibcWeights::library_version() {
#if defined(__GLIBC__)
  const char* version = gnu_get_libc_version();
  return strverscmp(version, "2.28") >= 0 ? version : nullptr;
#else
  return nullptr;
#endif
}

// Without rules, strxfrm copies its argument.
bool LibcWeights::orders_by_bytes(locale_t locale) {
  constexpr std::string_view kSample = "aB-1 \xc3\xa9";
  char copy[kSample.size() + 1];
  return strxfrm_l(copy, kSample.data(), sizeof copy, locale) == kSample.size() && copy == kSample;
}

LibcWeights::LibcWeights(locale_t locale, Contractions contractions) : locale_(locale) {
  char levels[64];
  const auto weights_of = [&](size_t character) -> std::optional<Bytes> {
    const char text[] = {static_cast<char>(character), '\0'};
    const size_t size = strxfrm_l(levels, text, sizeof levels, locale);
    return size < sizeof levels ? std::optional(first_level_of({levels, size})) : std::nullopt;
  };
  for (size_t character = ' '; character <= '~'; character++) {
    const std::optional<Bytes> weights = weights_of(character);
    if (weights && !weights->empty())
      alphabet_[alphabet_size_++] = code_of_bytes(first_weight_of(*weights));
  }
  const std::span listed(alphabet_.data(), alphabet_size_);
  std::ranges::sort(listed);
  alphabet_size_ = static_cast<size_t>(std::unique(listed.begin(), listed.end()) - listed.begin());

  of_byte_.fill(kUnknown);
  for (size_t character = 1; character < 0x80 && contractions == Contractions::kNone; character++) {
    std::byte weight[2] = {std::byte{kIgnored}};
    const std::optional<Bytes> weights = weights_of(character);
    if (weights && shorten(*weights, weight) <= 1)
      of_byte_[character] = static_cast<uint8_t>(weight[0]);
  }
}

size_t LibcWeights::write(Bytes text, std::span<std::byte> room, LocalMemory scratch) const {
  if (const std::optional<size_t> size = write_ascii(text, room)) return *size;

  // The buffer holds the text, ended by a zero byte, and then its weights.
  char small[2048];
  for (size_t needed = 12 * text.size() + 64;;) {
    const bool is_small = needed <= sizeof small;
    char* buffer = is_small ? small : static_cast<char*>(scratch.allocate(scratch.context, needed));
    std::ranges::copy(text, reinterpret_cast<std::byte*>(buffer));
    buffer[text.size()] = '\0';
    char* levels = buffer + text.size() + 1;
    const size_t capacity = needed - text.size() - 1;
    const size_t size = strxfrm_l(levels, buffer, capacity, locale_);
    const size_t written = size < capacity ? shorten(first_level_of({levels, size}), room) : 0;
    if (!is_small) scratch.release(buffer);
    if (size < capacity) return written;
    needed = text.size() + size + 2;
  }
}

// A character that follows may change a weight, so one more is looked at than there is room for.
std::optional<size_t> LibcWeights::write_ascii(Bytes text, std::span<std::byte> room) const {
  size_t size = 0;
  for (const std::byte character : text) {
    const uint8_t weight = of_byte_[static_cast<uint8_t>(character)];
    if (weight == kUnknown) return std::nullopt;
    if (size == room.size()) break;
    room[size] = std::byte{weight};
    size += weight != kIgnored ? 1 : 0;
  }
  return size;
}

// The nth weight of the alphabet becomes 2n + 2. Any other stays as it is, behind the odd number
// that lies between its neighbours there. Above the alphabet, a lead byte is high enough by itself.
size_t LibcWeights::shorten(Bytes weights, std::span<std::byte> room) const {
  static_assert(2 * kPrintable + 1 < static_cast<size_t>(kLeastLeadByte));
  const std::span alphabet(alphabet_.data(), alphabet_size_);
  size_t size = 0;
  const auto put = [&](std::byte byte) {
    if (size < room.size()) room[size++] = byte;
  };
  while (!weights.empty() && size < room.size()) {
    const Bytes weight = first_weight_of(weights);
    weights = weights.subspan(weight.size());
    const auto found = std::ranges::lower_bound(alphabet, code_of_bytes(weight));
    const auto rank = static_cast<size_t>(found - alphabet.begin());
    if (found != alphabet.end() && *found == code_of_bytes(weight)) {
      put(static_cast<std::byte>(2 * rank + 2));
      continue;
    }
    if (found != alphabet.end() || weight[0] < kLeastLeadByte)
      put(static_cast<std::byte>(2 * rank + 1));
    std::ranges::for_each(weight, put);
  }
  return size;
}

std::optional<int> LibcWeights::compare(Bytes a, Bytes b) const {
  const auto weight_at = [&](Bytes text, size_t at) {
    return at < text.size() ? of_byte_[static_cast<uint8_t>(text[at])] : kIgnored;
  };
  // Whole words that both strings begin with have the same weights, if they are ASCII.
  size_t in_a = 0;
  while (in_a + 8 < std::min(a.size(), b.size()) && same_field(&a[in_a], &b[in_a], 8) &&
         (load_unaligned<uint64_t>(&a[in_a]) & 0x8080808080808080) == 0) {
    in_a += 8;
  }
  for (size_t in_b = in_a;; in_a++, in_b++) {
    while (in_a < a.size() && weight_at(a, in_a) == kIgnored) in_a++;
    while (in_b < b.size() && weight_at(b, in_b) == kIgnored) in_b++;
    const uint8_t left = weight_at(a, in_a);
    const uint8_t right = weight_at(b, in_b);
    if (left == kUnknown || right == kUnknown || (left == kIgnored && right == kIgnored))
      return std::nullopt;
    if (left == right) continue;
    if (weight_at(a, in_a + 1) == kUnknown || weight_at(b, in_b + 1) == kUnknown)
      return std::nullopt;
    return left < right ? -1 : 1;
  }
}

}  // namespace mmrel
