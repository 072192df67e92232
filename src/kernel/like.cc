#include "mmrel/kernel/like.h"

namespace mmrel {

LikePattern::LikePattern(Bytes pattern, LocalMemory memory) : bytes_(memory), pieces_(1, memory) {
  for (size_t at = 0; at < pattern.size() && is_valid_; at++) {
    std::byte next = pattern[at];
    if (next == std::byte{'%'}) {
      pieces_.push_back({bytes_.size()});
      continue;
    }
    if (next == std::byte{'_'}) {
      next = kWildcard;
    } else if (next == std::byte{'\\'}) {
      is_valid_ = ++at < pattern.size();
      if (is_valid_) next = pattern[at];
    }
    Piece& piece = pieces_.back();
    bytes_.push_back(next);
    piece.size++;
    piece.characters += starts_character(next) ? 1 : 0;
    piece.has_wildcard |= next == kWildcard;
  }
}

size_t LikePattern::match_at(const Piece& piece, Bytes text, size_t at) const {
  if (piece.size == 0) return at;
  if (text.size() - at < piece.size) return kNotFound;
  const Bytes wanted(&bytes_[piece.begin], piece.size);
  if (!piece.has_wildcard) {
    const bool matches =
        text[at] == wanted[0] && std::memcmp(&text[at], wanted.data(), piece.size) == 0;
    return matches ? at + piece.size : kNotFound;
  }
  for (const std::byte byte : wanted) {
    if (at == text.size() || (text[at++] != byte && byte != kWildcard)) return kNotFound;
    while (byte == kWildcard && at < text.size() && !starts_character(text[at])) at++;
  }
  return at;
}

size_t LikePattern::match_from(const Piece& piece, Bytes text, size_t from) const {
  if (piece.size == 0) return from;
  if (!piece.has_wildcard) {
    const size_t found = find_text(text, {&bytes_[piece.begin], piece.size}, from);
    return found != kNotFound ? found + piece.size : kNotFound;
  }
  for (; from < text.size(); from++) {
    const size_t end = starts_character(text[from]) ? match_at(piece, text, from) : kNotFound;
    if (end != kNotFound) return end;
  }
  return kNotFound;
}

// The first and the last piece have their places. Each other piece takes the earliest place that it
// can, which leaves the most for the rest.
bool LikePattern::matches(Bytes text) const {
  assert(is_valid_);
  size_t at = match_at(pieces_.front(), text, 0);
  if (at == kNotFound || pieces_.size() == 1) return at == text.size();

  const Piece& last = pieces_.back();
  if (text.size() - at < last.size) return false;
  size_t end = text.size() - last.size;
  if (last.has_wildcard) {
    end = text.size();
    for (size_t left = last.characters; left > 0 && end > at;)
      left -= starts_character(text[--end]) ? 1 : 0;
  }
  if (match_at(last, text, end) != text.size()) return false;

  for (size_t piece = 1; piece + 1 < pieces_.size() && at != kNotFound; piece++)
    at = match_from(pieces_[piece], text.first(end), at);
  return at != kNotFound;
}

}  // namespace mmrel
