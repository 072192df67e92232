// Helpers for putting SQL together.
#pragma once

#include <concepts>
#include <initializer_list>
#include <string>
#include <string_view>
#include <utility>
#include <vector>

namespace mmrel::client {

// NOLINTBEGIN(google-explicit-constructor): converting is the purpose.
struct Piece {
  Piece(std::string value) : text(std::move(value)) {}
  Piece(const char* value) : text(value) {}
  Piece(std::integral auto value) : text(std::to_string(value)) {}

  std::string text;
};
// NOLINTEND(google-explicit-constructor)

// A braced list is evaluated from left to right, so random pieces are the same with any compiler.
std::string cat(std::initializer_list<Piece> pieces);

std::string join(const std::vector<std::string>& parts, std::string_view separator);

std::string replace_all(std::string text, std::string_view from, std::string_view to);

}  // namespace mmrel::client
