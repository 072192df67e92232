// What random DDL has made of TWIN.item. It is read from the catalog, which knows what a rollback
// has undone.
#pragma once

#include <string>
#include <vector>

#include "ddl/types.h"
#include "session.h"

namespace mmrel::twin::ddl {

struct Column {
  std::string name;
  const Type* type;
  bool generated;
};

struct Index {
  // It begins with the method that was asked for and an underscore.
  std::string name;
  // The first key.
  Column column;
  bool partial;
};

struct Shape {
  // Besides id and body, which stay.
  std::vector<Column> columns;
  // Those that begin with one of these columns.
  std::vector<Index> indexes;
  // Besides the primary key.
  std::vector<std::string> constraints;
};

// The condition of every partial index.
inline constexpr const char* kIndexPredicate = "id % 3 > 0";

// Creates the view that the functions below read.
std::string shape_view();

// Throws if the twins' catalogs differ.
Shape read_shape(Session& session);

// Of the heap twin alone, for when a crash may have come between the twins.
Shape read_heap_shape(Session& session);

}  // namespace mmrel::twin::ddl
