// A statement for both twins. Its outcome must not depend on the physical order of rows.
#pragma once

#include <string>

#include "client/text.h"

namespace mmrel::twin {

// Statements name their tables TWIN.item and TWIN.part; each twin has a schema of its own.
inline constexpr const char* kAnySchema = "TWIN";
inline constexpr const char* kHeapSchema = "twin_heap";
inline constexpr const char* kMmrelSchema = "twin_mmrel";

// Stands for the twin's access method.
inline constexpr const char* kAnyMethod = "OWN_METHOD";

struct Twin {
  const char* schema;
  const char* method;

  std::string own(const std::string& sql) const {
    return client::replace_all(client::replace_all(sql, kAnySchema, schema), kAnyMethod, method);
  }
};

inline constexpr Twin kHeapTwin{kHeapSchema, "heap"};
inline constexpr Twin kMmrelTwin{kMmrelSchema, "mmrel"};

struct Statement {
  std::string sql;
  // It may break a constraint, and so runs under a savepoint. Any other statement must succeed.
  bool may_fail = false;
  // The order of the returned rows is part of the answer.
  bool ordered = false;
  // The data of a COPY FROM STDIN.
  std::string input{};
};

}  // namespace mmrel::twin
