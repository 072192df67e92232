// The twins' tables, and random values for their columns.
#pragma once

#include <span>
#include <string>

#include "random.h"

namespace mmrel::twin {

// Keys come from small ranges, so that statements often meet the same rows.
inline constexpr int kMaxId = 2000;
inline constexpr int kMaxCode = 20000;
inline constexpr int kMaxPartId = 6000;

struct Column {
  const char* name;
  // Returns an SQL expression that is not null.
  std::string (*value)(Random&);
};

// The nullable columns of item that are in an index but not in a unique one.
std::span<const Column> indexed_columns();
// The nullable columns of item that are in no index.
std::span<const Column> plain_columns();
// What an index of item can look up, expressions included.
std::span<const Column> search_keys();

std::string value_or_null(const Column& column, Random& random);
std::string random_id(Random& random);
std::string random_code_or_null(Random& random);

std::string item_and_part_tables();

}  // namespace mmrel::twin
