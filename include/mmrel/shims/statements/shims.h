// How PRIMARY KEY, UNIQUE and CREATE INDEX come to make a native index.
//
// The server creates the index as a btree or a hash index, with that method's operator classes, and
// mmrel changes its access method in the catalog before it is built. So the server always calls the
// native routines. If the server insists on a stock method somewhere that these hooks miss, the
// result is an error, and the stock method's code never runs on a native index. The indexes of
// partitioned tables keep the stock methods.
#pragma once

#include "mmrel/pg/versions.h"

extern "C" {
#include "catalog/objectaccess.h"
#include "executor/execdesc.h"
#include "tcop/utility.h"
}

namespace mmrel {

// The entry points, which src/hooks.cc calls. A Work is the rest of the hook's chain.

// May replace the statement with a copy, which `run` has to use.
void run_utility_with_shims(PlannedStmt*& planned, ProcessUtilityContext context, Work run);
void start_executor_with_shims(const QueryDesc* query, Work start);
void run_executor_with_shims(const QueryDesc* query, Work run);
void finish_executor_with_shims(const QueryDesc* query, Work finish);

// For the object access hook: gives an index the access method that suits its table.
void adapt_object_to_method(ObjectAccessType access, Oid catalog, Oid oid, int column,
                            void* details);

// The query, or a copy of it that shows stock methods in place of the native ones.
Query* reflect_stock_methods(Query* query);

// Before a commit or a prepare: refuses a relation whose file is of another access method.
void refuse_swapped_files();

// At the end of a transaction, these keep or undo what set_index_method has done to the relation
// cache. The second applies to the given subtransaction and later ones.
void keep_method_changes();
void undo_method_changes_from(SubTransactionId scope);

// The rest is for the shims themselves.

// For ON CONFLICT on a partitioned table: masks a partition's indexes when its first row comes.
// The first is called after ExecutorStart, and the second after ExecutorFinish.
void mask_partitions_as_reached(const QueryDesc* query);
void close_reached_partitions(const QueryDesc* query);

// These mask the indexes that may become partitions of an index. The first two are for the object
// access hook: after a partitioned index is created, and after a table gets a parent.
void mask_for_partitioned_index(Relation index);
void mask_for_attached_table(Oid table, Oid parent);
// For ALTER INDEX ... ATTACH PARTITION, once the parent is locked.
void mask_for_attached_index(Oid parent, const RangeVar* name);

// Both leave it to the caller to increment the command counter. The second changes the relation
// cache too.
void set_catalog_method(Oid relation, Oid method);
void set_index_method(Relation index, Oid method);

// The relation's row in pg_class, including the current command's changes.
FormData_pg_class latest_form_of(Oid relation);
// For SET ACCESS METHOD between heap and mmrel. If a file swap has already left the table with a
// file of the new method, sets the table's method and rebuilds its indexes, so that the server
// finds nothing to rewrite.
void adopt_swapped_file(Oid method, Relation table);
// The statement, or a copy of it that names the right method for one of pg_repack's work tables.
PlannedStmt* choose_repack_method(PlannedStmt* planned);

// Whether the index is unique or has several columns, which mmhash supports and hash does not.
inline bool needs_mmhash(Relation index) {
  return index->rd_index->indisunique || IndexRelationGetNumberOfKeyAttributes(index) > 1;
}

// For CREATE INDEX of such a hash index: the statement, or a copy that names the method that can
// make the index on its table, which is mmhash or btree.
PlannedStmt* choose_hash_method(PlannedStmt* planned);
// Replaces such mmhash indexes with ttrees, not yet built, on a table that is about to leave mmrel.
void replace_mmhash_only_indexes(Relation table);
// Takes no lock.
bool has_unique_mmhash(const RangeVar* table);
// Reorders the table's cached index list, so that a foreign key that is about to be added uses a
// ttree if there is one.
void put_mmhashes_last(const RangeVar* referenced);
void refuse_mmhash_as_identity(Oid table, const char* index_name);
// Runs DDL, and turns the server's internal error for a foreign key to an mmhash into a proper one.
void translate_foreign_key_error(Work work);

}  // namespace mmrel
