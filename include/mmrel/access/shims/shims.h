// How PRIMARY KEY, UNIQUE and CREATE INDEX come to make a native index.
//
// The server creates the index as a btree or a hash index, with those operator classes, and its
// access method is changed in the catalog before it is built. So the server always calls the native
// routines, and a place where it insists on its own, and that these hooks miss, ends in an error
// and never in that method's code. The indexes of partitioned tables keep the stock methods.
#pragma once

#include "mmrel/pg/versions.h"

extern "C" {
#include "executor/execdesc.h"
}

namespace mmrel {

void install_method_rollback();
void install_object_hook();
void install_utility_hook();
void install_executor_hooks();
void install_reflection();

// For ON CONFLICT on a partitioned table: masks a partition's indexes when its first row comes.
// The first is called after ExecutorStart, and the second after ExecutorFinish.
void mask_partitions_as_reached(const QueryDesc* query);
void close_reached_partitions(const QueryDesc* query);

// Changes the catalog, and the relation cache with it. The caller increments the command counter.
void set_index_method(Relation index, Oid method);

// Whether an index is of a kind that mmhash can be and hash cannot.
inline bool is_beyond_hash(Relation index) {
  return index->rd_index->indisunique || IndexRelationGetNumberOfKeyAttributes(index) > 1;
}

// The statement, or a copy of it that names the method which can make such a hash index on its
// table: mmhash or btree.
PlannedStmt* choose_hash_method(PlannedStmt* planned);
// Replaces such indexes with ttrees, not yet built, on a table that is about to leave mmrel.
void give_up_hashing(Relation table);
// For a foreign key that is about to be added, so that it takes a ttree if there is one.
void put_mmhashes_last(const RangeVar* referenced);
void refuse_mmhash_as_identity(Oid table, const char* index_name);
// Runs DDL, and turns the server's internal error for a foreign key to an mmhash into a proper one.
void explain_foreign_keys(Work work);

}  // namespace mmrel
