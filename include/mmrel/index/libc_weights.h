// The weights of a string in a locale of the GNU C library.
//
// strcoll compares two strings in several rounds, or *levels*: by their letters, then by accents,
// and so on. strxfrm writes out the weights of each level. The server does not trust it, because
// the two functions treat the later levels differently. In the first level both just look up each
// character's weight, so only that is used here: strings with different weights are in the order of
// those, and for all others strcoll has to be asked.
//
// The library's weights take up to three bytes. Those of ASCII's characters are replaced with one
// byte, in a way that keeps the order. Thread-safe.
#pragma once

#include <array>
#include <clocale>
#include <optional>

#include "mmrel/memory/bytes.h"
#include "mmrel/memory/local.h"

namespace mmrel {

// Whether the locale weighs some runs of ASCII characters as one, as Czech does "ch".
enum class Contractions : uint8_t { kPossible, kNone };

class LibcWeights {
 public:
  // The version of the library, or null if its weights cannot be relied on.
  static const char* library_version();
  // Whether strcoll is just strcmp, as in C.UTF-8.
  static bool orders_by_bytes(locale_t locale);

  // The locale must outlive this object.
  LibcWeights(locale_t locale, Contractions contractions);

  // Writes as many weights as fit, and returns their size. None has a zero byte. Long strings need
  // `scratch`.
  size_t write(Bytes text, std::span<std::byte> room, LocalMemory scratch) const;

  // -1 or 1 if ASCII characters near the first difference decide the order, and otherwise nothing.
  std::optional<int> compare(Bytes a, Bytes b) const;

 private:
  static constexpr uint8_t kIgnored = 0;
  static constexpr uint8_t kUnknown = 0xff;
  static constexpr size_t kPrintable = '~' - ' ' + 1;

  std::optional<size_t> write_ascii(Bytes text, std::span<std::byte> room) const;
  size_t shorten(Bytes weights, std::span<std::byte> room) const;

  locale_t locale_;
  // The library's weights of ASCII's characters, sorted, and each aligned to the top.
  std::array<uint64_t, kPrintable> alphabet_ = {};
  size_t alphabet_size_ = 0;
  // The weight of each byte, if that is a character and has one wherever it stands.
  std::array<uint8_t, 256> of_byte_ = {};
};

}  // namespace mmrel
