// The `ttree` index access method. Each group of callbacks has a file of its own.
#pragma once

#include "mmrel/pg/versions.h"

namespace mmrel {

// Also true while the index is masked as a btree.
bool is_ttree(Relation index);
// Invalid in a database without the extension.
Oid ttree_oid();

void add_build_callbacks(IndexAmRoutine& routine);
void add_insert_callbacks(IndexAmRoutine& routine);
void add_scan_callbacks(IndexAmRoutine& routine);

}  // namespace mmrel
