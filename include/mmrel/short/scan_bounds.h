// What an index scan's conditions say about the rows that it reads, whatever the values of the
// statement's parameters are. A condition *varies* if it has such a parameter.
#pragma once

#include "mmrel/pg/versions.h"

namespace mmrel {

// Whether an expression has a parameter of the statement, such as $1.
bool has_statement_parameter(void* expression);

// An Index Scan, an Index Only Scan, or mmrel's Index Scan.
bool is_index_scan(const Plan& plan);
// None for any other node.
const List* index_conditions_of(Plan& plan);
// The conditions that any node tests on its rows.
List* filters_of(Plan& plan);

struct ScanBounds {
  // Nothing unless the index is native. It must be locked.
  static std::optional<ScanBounds> of(Plan& index_scan);

  // It has a single value for each column of a unique index.
  bool finds_one_row = false;
  // A varying range bounds the index's first column, and so may cover the whole table.
  bool has_open_range = false;
  // A varying equality finds a great many rows for the most common value in the statistics.
  bool is_skewed = false;
  // A varying index condition does not narrow the scan, and only tests its entries.
  bool tests_entries = false;
  bool has_varying_filter = false;
  // A varying condition that does not narrow the scan could be met in a far better way, for some
  // values: by an index, or by a hash table of a list.
  bool has_better_way = false;
};

}  // namespace mmrel
