// Hash indexes that are unique or have several columns, which only mmhash supports.
#include <numeric>

#include "mmrel/access/table/method.h"
#include "mmrel/pg/relations.h"
#include "mmrel/shims/statements/alias.h"
#include "mmrel/shims/statements/shims.h"

extern "C" {
#include "access/attmap.h"
#include "access/relation.h"
#include "catalog/dependency.h"
#include "catalog/pg_constraint.h"
#include "commands/comment.h"
#include "parser/parse_utilcmd.h"
#include "utils/lsyscache.h"
#include "utils/syscache.h"
}

namespace mmrel {
namespace {

// Takes no lock. If the answer turns out to be stale, the index is refused when it is created.
bool names_mmrel_table(const RangeVar* name) {
  const Oid table = lookup_relation_unlocked(name);
  const Oid mmrel = get_table_am_oid("mmrel", true);
  return OidIsValid(mmrel) && get_rel_relkind(table) != RELKIND_PARTITIONED_TABLE &&
         method_of(table) == mmrel;
}

bool is_unique_index(Oid index) {
  HeapTuple tuple = SearchSysCache1(INDEXRELID, ObjectIdGetDatum(index));
  if (tuple == nullptr) return false;
  const bool unique = reinterpret_cast<Form_pg_index>(GETSTRUCT(tuple))->indisunique;
  ReleaseSysCache(tuple);
  return unique;
}

IndexStmt* definition_as_btree(Relation table, Relation index) {
  AttrMap* same_columns = make_attrmap(RelationGetNumberOfAttributes(table));
  std::iota(same_columns->attnums, same_columns->attnums + same_columns->maplen, 1);
  IndexStmt* statement = generateClonedIndexStmt(nullptr, index, same_columns, nullptr);
  statement->accessMethod = pstrdup("btree");
  statement->idxname = pstrdup(RelationGetRelationName(index));
  statement->idxcomment = GetComment(RelationGetRelid(index), RelationRelationId, 0);
  return statement;
}

}  // namespace

PlannedStmt* choose_hash_method(PlannedStmt* planned) {
  if (!IsA(planned->utilityStmt, IndexStmt)) return planned;
  const auto* statement = castNode(IndexStmt, planned->utilityStmt);
  const bool native = strcmp(statement->accessMethod, kMmhash.name) == 0;
  if ((!native && strcmp(statement->accessMethod, "hash") != 0) ||
      (!statement->unique && list_length(statement->indexParams) == 1) ||
      statement->indexIncludingParams != NIL || !OidIsValid(oid_of(kMmhash)) ||
      native == names_mmrel_table(statement->relation)) {
    return planned;
  }
  PlannedStmt* copy = copy_of(planned);
  castNode(IndexStmt, copy->utilityStmt)->accessMethod = pstrdup(native ? "btree" : kMmhash.name);
  return copy;
}

void replace_mmhash_only_indexes(Relation table) {
  assert(is_mmrel(table) && CheckRelationLockedByMe(table, AccessExclusiveLock, false));
  List* replaced = NIL;
  List* statements = NIL;
  for_each_index_definition_of(table, [&](Relation index) {
    if (!is_mmhash(index) || !needs_mmhash(index)) return;
    replaced = lappend_oid(replaced, RelationGetRelid(index));
    statements = lappend(statements, definition_as_btree(table, index));
  });
  for (const Oid oid : Members<Oid>(replaced)) {
    const Oid constraint = get_index_constraint(oid);
    const ObjectAddress owner = OidIsValid(constraint)
                                    ? ObjectAddress{ConstraintRelationId, constraint, 0}
                                    : ObjectAddress{RelationRelationId, oid, 0};
    performDeletion(&owner, DROP_RESTRICT, PERFORM_DELETION_INTERNAL);
  }
  for (IndexStmt* statement : Members<IndexStmt*>(statements)) {
    define_unbuilt_index(RelationGetRelid(table), statement);
    CommandCounterIncrement();
  }
}

bool has_unique_mmhash(const RangeVar* table) {
  const Oid mmhash = oid_of(kMmhash);
  if (!OidIsValid(mmhash) || !names_mmrel_table(table)) return false;
  for (const Oid index : Members<Oid>(list_indexes_unlocked(lookup_relation_unlocked(table)))) {
    if (method_of(index) == mmhash && is_unique_index(index)) return true;
  }
  return false;
}

// The server takes the first matching index in the table's cached list. The list is in the order of
// OIDs, which a dump and restore does not preserve.
void put_mmhashes_last(const RangeVar* referenced) {
  Relation table = relation_openrv_extended(referenced, ShareRowExclusiveLock, true);
  if (table == nullptr) return;
  List* hashes = NIL;
  if (is_mmrel(table)) {
    for_each_index_definition_of(table, [&](Relation index) {
      if (is_mmhash(index)) hashes = lappend_oid(hashes, RelationGetRelid(index));
    });
  }
  if (hashes != NIL) {
    list_free(RelationGetIndexList(table));
    assert(table->rd_indexvalid);
    const std::span cached(table->rd_indexlist->elements, list_length(table->rd_indexlist));
    std::ranges::sort(cached, {}, [&](const ListCell& cell) {
      return std::pair(list_member_oid(hashes, cell.oid_value), cell.oid_value);
    });
  }
  relation_close(table, NoLock);
}

// Logical replication would search the index as if it were a btree. The server itself refuses an
// index that is not unique.
void refuse_mmhash_as_identity(Oid table, const char* index_name) {
  const Oid index = get_relname_relid(index_name, get_rel_namespace(table));
  const Oid mmhash = oid_of(kMmhash);
  if (OidIsValid(mmhash) && method_of(index) == mmhash && is_unique_index(index)) {
    ereport(ERROR, errcode(ERRCODE_FEATURE_NOT_SUPPORTED),
            errmsg("cannot use mmhash index \"%s\" as replica identity", index_name),
            errhint("Use a primary key, or a unique btree index."));
  }
}

// The server considers this case impossible, so its error has no SQLSTATE of its own and is
// recognized by its text.
void translate_foreign_key_error(Work work) {
  if (!kExecutorInsistsOnBtree) return work();
  MemoryContext context = CurrentMemoryContext;
  PG_TRY();
  work();
  PG_CATCH();
  if (geterrcode() != ERRCODE_INTERNAL_ERROR) PG_RE_THROW();
  MemoryContextSwitchTo(context);
  ErrorData* error = CopyErrorData();
  if (strstr(error->message, "b-tree indexes are supported for foreign keys") == nullptr) {
    PG_RE_THROW();
  }
  FlushErrorState();
  ereport(ERROR, errcode(ERRCODE_FEATURE_NOT_SUPPORTED),
          errmsg("a foreign key cannot refer to an mmhash index before PostgreSQL 18"),
          errhint("Give the referenced table a primary key or a unique constraint."));
  PG_END_TRY();
}

}  // namespace mmrel
