// Hash indexes that are unique or have several columns, which only mmhash can be.
#include <numeric>

#include "mmrel/access/shims/alias.h"
#include "mmrel/access/shims/shims.h"
#include "mmrel/pg/relations.h"

extern "C" {
#include "access/attmap.h"
#include "catalog/dependency.h"
#include "commands/comment.h"
#include "parser/parse_utilcmd.h"
#include "utils/lsyscache.h"
#include "utils/syscache.h"
}

namespace mmrel {
namespace {

// It takes no lock. Should the answer be out of date, the index is refused when it is created.
bool names_mmrel_table(const RangeVar* name) {
  const Oid table = RangeVarGetRelid(name, NoLock, true);
  const Oid mmrel = get_table_am_oid("mmrel", true);
  return OidIsValid(mmrel) && get_rel_relkind(table) != RELKIND_PARTITIONED_TABLE &&
         GetSysCacheOid1(RELOID, Anum_pg_class_relam, ObjectIdGetDatum(table)) == mmrel;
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
  auto* copy = static_cast<PlannedStmt*>(copyObjectImpl(planned));
  castNode(IndexStmt, copy->utilityStmt)->accessMethod = pstrdup(native ? "btree" : kMmhash.name);
  return copy;
}

void give_up_hashing(Relation table) {
  List* replaced = NIL;
  List* statements = NIL;
  for_each_index_of(table, [&](Relation index) {
    if (!is_mmhash(index) || !is_beyond_hash(index)) return;
    replaced = lappend_oid(replaced, RelationGetRelid(index));
    statements = lappend(statements, definition_as_btree(table, index));
  });
  for (const Oid oid : Members<Oid>(replaced)) {
    const ObjectAddress index = {RelationRelationId, oid, 0};
    performDeletion(&index, DROP_RESTRICT, PERFORM_DELETION_INTERNAL);
  }
  for (IndexStmt* statement : Members<IndexStmt*>(statements)) {
    define_unbuilt_index(RelationGetRelid(table), statement);
    CommandCounterIncrement();
  }
}

// The server takes this case for impossible, and so gives it no SQLSTATE.
void explain_foreign_keys(Work work) {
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
          errdetail("A foreign key uses the oldest unique index on the columns that it refers to."),
          errhint("Create a primary key or a unique constraint first, and the mmhash index after "
                  "the foreign key."));
  PG_END_TRY();
}

}  // namespace mmrel
