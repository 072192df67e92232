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

// A string that is cut inside a contraction ends in other weights, but in fewer than this.
constexpr size_t kWeightsAfterCut = 8;

// Ranges of characters that never end a contraction in the library's common table. What does is a
// combining mark, the middle dot, or a letter of a script of South or Southeast Asia.
constexpr std::pair<char16_t, char16_t> kStandalone[] = {{0x00b8, 0x02ff}, {0x0388, 0x064a},
                                                         {0x1e00, 0x20bf}, {0x3000, 0x9fff},
                                                         {0xac00, 0xd7a3}, {0xff00, 0xffef}};

// The first level of a result of strxfrm.
Bytes first_level_of(std::span<const char> levels) {
  return std::as_bytes(std::span(levels.begin(), std::ranges::find(levels, kEndOfLevel)));
}

Bytes first_weight_of(Bytes weights) {
  const auto ones = static_cast<size_t>(std::countl_one(static_cast<uint8_t>(weights[0])));
  return weights.first(std::min(std::max<size_t>(ones, 1), weights.size()));
}

size_t count_weights(Bytes weights) {
  size_t count = 0;
  for (; !weights.empty(); count++) weights = weights.subspan(first_weight_of(weights).size());
  return count;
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

LibcWeights::LibcWeights(locale_t locale, Contractions contractions)
    : locale_(locale), contractions_(contractions) {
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
  for (size_t character = 1; character < 0x80 && has_tables(); character++) {
    std::byte weight[2] = {std::byte{kIgnored}};
    std::optional<Bytes> weights = weights_of(character);
    if (weights && shorten(*weights, weight) <= 1)
      of_byte_[character] = static_cast<uint8_t>(weight[0]);
  }
}

// The library weighs all of a string, so it is given no more of a long one than is needed.
size_t LibcWeights::write(Bytes text, std::span<std::byte> room, LocalMemory scratch) const {
  if (const std::optional<size_t> size = write_from_tables(text, room, scratch)) return *size;
  for (size_t piece = room.size() * 3 / 2 + 2 * kWeightsAfterCut; piece < text.size(); piece *= 2) {
    const auto [size, unused] = write_from_library(text.first(piece), room, scratch);
    if (unused >= kWeightsAfterCut) return size;
  }
  return write_from_library(text, room, scratch).first;
}

std::pair<size_t, size_t> LibcWeights::write_from_library(Bytes text, std::span<std::byte> room,
                                                          LocalMemory scratch) const {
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
    Bytes weights = size < capacity ? first_level_of({levels, size}) : Bytes();
    const size_t written = shorten(weights, room);
    const size_t unused = count_weights(weights);
    if (!is_small) scratch.release(buffer);
    if (size < capacity) return {written, unused};
    needed = text.size() + size + 2;
  }
}

// A character that follows may change a weight, so one more is looked at than there is room for.
std::optional<size_t> LibcWeights::write_from_tables(Bytes text, std::span<std::byte> room,
                                                     LocalMemory scratch) const {
  size_t size = 0;
  while (!text.empty()) {
    if (const uint8_t weight = of_byte_[static_cast<uint8_t>(text[0])]; weight != kUnknown) {
      if (size == room.size()) break;
      room[size] = std::byte{weight};
      size += weight != kIgnored ? 1 : 0;
      text = text.subspan(1);
      continue;
    }
    const std::optional<Bytes> weights = take_character(text, scratch);
    if (!weights) return std::nullopt;
    if (size == room.size()) break;
    for (const std::byte byte : *weights) {
      if (size < room.size()) room[size++] = byte;
    }
  }
  return size;
}

// Removes a character beyond ASCII from the text, and returns its weights. Nothing if they may
// depend on its neighbours.
std::optional<Bytes> LibcWeights::take_character(Bytes& text, LocalMemory scratch) const {
  const auto length = static_cast<size_t>(std::countl_one(static_cast<uint8_t>(text[0])));
  if (!has_tables() || length < 2 || length > 3 || length > text.size()) return std::nullopt;
  const Bytes encoded = text.first(length);
  text = text.subspan(length);
  unsigned character = static_cast<unsigned>(encoded[0]) & (0x7fU >> length);
  for (const std::byte byte : encoded.subspan(1))
    character = character << 6 | (static_cast<unsigned>(byte) & 0x3f);

  Cached& cached = cache_[character % cache_.size()];
  if (cached.character != character) {
    const auto has_it = [&](auto range) {
      return character >= range.first && character <= range.second;
    };
    if (std::ranges::none_of(kStandalone, has_it)) return std::nullopt;
    std::byte weights[sizeof cached.weights + 1];
    const size_t size = write_from_library(encoded, weights, scratch).first;
    cached = {static_cast<char16_t>(character), static_cast<uint8_t>(size), {}};
    std::copy_n(weights, std::min(size, cached.weights.size()), cached.weights.begin());
  }
  if (cached.size > cached.weights.size()) return std::nullopt;
  return std::span(cached.weights).first(cached.size);
}

// The nth weight of the alphabet becomes 2n + 2. Any other stays as it is, behind the odd number
// that lies between its neighbours there. Above the alphabet, a lead byte is high enough by itself.
// Removes those that it has written from `weights`.
size_t LibcWeights::shorten(Bytes& weights, std::span<std::byte> room) const {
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
