// The weights of a string in a locale of the GNU C library.
//
// strcoll compares two strings in several rounds, or *levels*: by their letters, then by accents,
// and so on. strxfrm writes out the weights of each level. The server does not trust it, because
// the two functions treat the later levels differently. In the first level both just look up each
// character's weight, so only that is used here: strings with different weights are in the order of
// those, and for all others strcoll has to be asked.
//
// The library's weights take up to three bytes. Those of ASCII's characters are replaced with one
// byte, in a way that keeps the order. Not thread-safe, since it caches the weights of others.
#pragma once

#include <array>
#include <clocale>
#include <optional>

#include "mmrel/memory/bytes.h"
#include "mmrel/memory/local.h"

namespace mmrel {

// Whether the locale weighs some runs of letters as one, as Czech does "ch". Only a locale in UTF-8
// may be said to have none.
enum class Contractions : uint8_t { kPossible, kNone };

class LibcWeights {
 public:
  // The version of the library, or null if its weights cannot be relied on.
  static const char* library_version();
  // Whether strcoll is just strcmp, as in C.UTF-8.
  static bool orders_by_bytes(locale_t locale);

  // The locale must outlive this object.
  LibcWeights(locale_t locale, Contractions contractions);

  // Whether most text is weighed without the library, which is much slower.
  bool has_tables() const { return contractions_ == Contractions::kNone; }

  // Writes as many weights as fit, and returns their size. None has a zero byte. Long strings need
  // `scratch`.
  size_t write(Bytes text, std::span<std::byte> room, LocalMemory scratch) const;

  // -1 or 1 if ASCII characters near the first difference decide the order, and otherwise nothing.
  std::optional<int> compare(Bytes a, Bytes b) const;

 private:
  static constexpr uint8_t kIgnored = 0;
  static constexpr uint8_t kUnknown = 0xff;
  static constexpr size_t kPrintable = '~' - ' ' + 1;

  // The weights of a character beyond ASCII.
  struct Cached {
    char16_t character = 0;
    uint8_t size = 0;  // beyond that of `weights` if they do not fit
    std::array<std::byte, 5> weights = {};
  };

  std::optional<size_t> write_from_tables(Bytes text, std::span<std::byte> room,
                                          LocalMemory scratch) const;
  std::optional<Bytes> take_character(Bytes& text, LocalMemory scratch) const;
  // Returns the size written, and the number of weights that found no room.
  std::pair<size_t, size_t> write_from_library(Bytes text, std::span<std::byte> room,
                                               LocalMemory scratch) const;
  size_t shorten(Bytes& weights, std::span<std::byte> room) const;

  locale_t locale_;
  Contractions contractions_;
  // The library's weights of ASCII's characters, sorted, and each aligned to the top.
  std::array<uint64_t, kPrintable> alphabet_ = {};
  size_t alphabet_size_ = 0;
  // The weight of each byte, if that is a character and has one wherever it stands.
  std::array<uint8_t, 256> of_byte_ = {};
  mutable std::array<Cached, 4096> cache_ = {};  // by a character's low bits
};

}  // namespace mmrel
