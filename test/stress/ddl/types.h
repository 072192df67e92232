// The types that random columns have, and what each index method can do with them.
#pragma once

#include <array>
#include <span>
#include <string>
#include <string_view>

#include "random.h"

namespace mmrel::twin::ddl {

inline constexpr auto kIndexMethods =
    std::to_array<const char*>({"btree", "hash", "gin", "gist", "spgist", "brin"});

// Values are made from whole numbers below this.
inline constexpr int kValues = 200;

struct Type {
  // As format_type() prints it.
  const char* name;
  // Makes a value from the whole number #.
  const char* maker;
  // The index methods that take it, each followed by a space.
  std::string_view methods;
  // Conditions on the column $ that those methods serve, with the value ?.
  std::span<const char* const> conditions;

  bool suits(const std::string& method) const;
  // Returns a value for each value of the SQL expression `number`.
  std::string value(const std::string& number) const;
  std::string random_constant(Random& random) const;
  std::string random_condition(const std::string& column, Random& random) const;
};

std::span<const Type> column_types();
const Type& type_named(std::string_view name);

}  // namespace mmrel::twin::ddl
