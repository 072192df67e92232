// Keeping the links of foreign keys through a rewrite, which moves the table's rows.
#pragma once

#include "mmrel/index/translation.h"
#include "mmrel/table/table.h"

namespace mmrel {

// Gives `target` the links of the source's own foreign keys, and redirects the links of the tables
// that refer to the source. A referring table that cannot be locked at once is skipped.
void move_links(Relation source, Table& target, const Translation& translation);

}  // namespace mmrel
