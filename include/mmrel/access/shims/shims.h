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
// Refuses to commit or prepare a relation whose file is of another access method.
void install_file_check();

// For ON CONFLICT on a partitioned table: masks a partition's indexes when its first row comes.
// The first is called after ExecutorStart, and the second after ExecutorFinish.
void mask_partitions_as_reached(const QueryDesc* query);
void close_reached_partitions(const QueryDesc* query);

// Masks for the indexes that may become partitions of an index. The first two are for the object
// hook: when a partitioned index has been made, and when a table has got a parent.
void mask_for_partitioned_index(Relation index);
void mask_for_attached_table(Oid table, Oid parent);
// For ALTER INDEX ... ATTACH PARTITION, once the parent is locked.
void mask_for_attached_index(Oid parent, const RangeVar* name);

// Both leave it to the caller to increment the command counter. The second changes the relation
// cache too.
void set_catalog_method(Oid relation, Oid method);
void set_index_method(Relation index, Oid method);

// The relation's row in pg_class as this very command has left it.
FormData_pg_class latest_form_of(Oid relation);
// For SET ACCESS METHOD between heap and mmrel. If a swap has left the table with a file of that
// method, gives it the method and new indexes, so that the server finds nothing to rewrite.
void adopt_file_if_of(Oid method, Relation table);
// The statement, or a copy of it that names the right method for one of pg_repack's work tables.
PlannedStmt* choose_repack_method(PlannedStmt* planned);

// Whether an index is of a kind that mmhash can be and hash cannot.
inline bool is_beyond_hash(Relation index) {
  return index->rd_index->indisunique || IndexRelationGetNumberOfKeyAttributes(index) > 1;
}

// The statement, or a copy of it that names the method which can make such a hash index on its
// table: mmhash or btree.
PlannedStmt* choose_hash_method(PlannedStmt* planned);
// Replaces such indexes with ttrees, not yet built, on a table that is about to leave mmrel.
void give_up_hashing(Relation table);
// Takes no lock.
bool has_unique_mmhash(const RangeVar* table);
// For a foreign key that is about to be added, so that it takes a ttree if there is one.
void put_mmhashes_last(const RangeVar* referenced);
void refuse_mmhash_as_identity(Oid table, const char* index_name);
// Runs DDL, and turns the server's internal error for a foreign key to an mmhash into a proper one.
void explain_foreign_keys(Work work);

}  // namespace mmrel
