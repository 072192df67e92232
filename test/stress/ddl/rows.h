// Random changes and queries for a table of any shape.
#pragma once

#include <string>

#include "ddl/shape.h"
#include "random.h"
#include "statement.h"

namespace mmrel::twin::ddl {

// Whether it breaks a constraint does not depend on the order of rows, but which one may.
std::string random_row_change(const Shape& shape, Random& random);

// A query that the index is likely to serve.
Statement random_index_query(const Index& index, Random& random);

}  // namespace mmrel::twin::ddl
