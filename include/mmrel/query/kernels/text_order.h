// What can be said about the order of two strings in a collation without asking the collation.
#pragma once

#include "mmrel/kernel/order.h"
#include "mmrel/kernel/text.h"
#include "mmrel/pg/versions.h"

namespace mmrel {

class TextOrder {
 public:
  // An invalid collation is one of which nothing is known.
  explicit TextOrder(Oid collation);
  static TextOrder of_bytes() { return TextOrder(Kind::kBytes); }

  bool is_by_bytes() const { return kind_ == Kind::kBytes; }

  // -1, 0 or 1, or nothing if only the collation can tell. The strings must allow what
  // kernel/text.h asks for.
  std::optional<int> compare(Bytes a, Bytes b) const {
    if (kind_ == Kind::kUnknown) return std::nullopt;
    size_t at = common_prefix_of(a, b);
    const size_t shorter = std::min(a.size(), b.size());
    if (at == shorter && (kind_ == Kind::kBytes || a.size() == b.size()))
      return order_of(a.size(), b.size());
    if (kind_ == Kind::kBytes) return order_of(a[at], b[at]);
    if (kind_ != Kind::kLatin || !is_ascii(a.first(at))) return std::nullopt;

    for (; at < shorter; at++) {
      const int left = rank_of_letter(a[at]);
      const int right = rank_of_letter(b[at]);
      if (left != right && left != 0 && right != 0) return order_of(left, right);
      if (left != right || (left == 0 && (a[at] != b[at] || a[at] >= std::byte{0x80}))) break;
    }
    return std::nullopt;
  }

 private:
  enum class Kind : uint8_t {
    kUnknown,
    kBytes,
    // Strings go first by their letters and digits, whatever the case, and ASCII's are in their
    // usual order. So if two strings first differ in such characters, those decide.
    kLatin,
    kOther,
  };

  explicit TextOrder(Kind kind) : kind_(kind) {}

  // 0 for anything but an ASCII letter or digit.
  static int rank_of_letter(std::byte character) {
    static constexpr auto kRanks = [] {
      std::array<uint8_t, 256> ranks = {};
      for (uint8_t digit = '0'; digit <= '9'; digit++) ranks[digit] = digit;
      for (uint8_t letter = 'A'; letter <= 'Z'; letter++)
        ranks[letter] = ranks[letter + 32] = letter;
      return ranks;
    }();
    return kRanks[static_cast<size_t>(character)];
  }

  Kind kind_;
};

// Whether lower and upper treat ASCII's letters in the usual way, unlike in Turkish.
bool has_plain_ascii_case(Oid collation);

}  // namespace mmrel
