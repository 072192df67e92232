// How PRIMARY KEY, UNIQUE and CREATE INDEX come to make a ttree.
//
// The server creates the index as a btree, with btree's operator classes, and its access method is
// changed in the catalog before it is built. So the server always calls ttree's routines, and a
// place where it insists on btree, and that these hooks miss, ends in an error and never in btree's
// code. The indexes of partitioned tables stay btrees.
#pragma once

#include "mmrel/pg/versions.h"

namespace mmrel {

void install_method_rollback();
void install_object_hook();
void install_utility_hook();
void install_executor_hooks();

// Changes the catalog, and the relation cache with it. The caller increments the command counter.
void set_index_method(Relation index, Oid method);

}  // namespace mmrel
