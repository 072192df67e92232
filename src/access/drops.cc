#include "mmrel/access/drops.h"

#include "mmrel/access/index/computed.h"
#include "mmrel/access/index/native.h"
#include "mmrel/access/table/method.h"
#include "mmrel/txn/registry.h"
#include "mmrel/txn/transaction.h"

extern "C" {
#include "access/relation.h"
#include "catalog/dependency.h"
#include "catalog/index.h"
#include "catalog/objectaccess.h"
#include "catalog/pg_constraint.h"
#include "catalog/pg_database.h"
#include "tcop/utility.h"
#include "utils/inval.h"
#include "utils/lsyscache.h"
#include "utils/syscache.h"
}

namespace mmrel {
namespace {

struct DroppedIndex {
  FileKey file;
  Oid oid;
  KeySetId key_set;
};

object_access_hook_type next_object_hook = nullptr;
ProcessUtility_hook_type next_utility_hook = nullptr;

// These drops commit on their way, and take effect only if their statement gets to its end.
std::optional<DroppedIndex> concurrently_dropped;
std::optional<Oid> dropped_database;
bool is_moving_database = false;

// The drop has locked the index.
DroppedIndex describe_dropped(Relation relation, Oid oid) {
  Relation index = relation_open(oid, NoLock);
  const DroppedIndex dropped = {FileKey::of(relation), oid, key_set_named_by(index)};
  relation_close(index, NoLock);
  return dropped;
}

void drop_index(const DroppedIndex& index) {
  const FileKey& file = index.file;
  free_index_at(Ending::kCommit, file, index.oid);
  if (index.key_set != KeySetId::kNone) retire_key_set_at(Ending::kCommit, file, index.key_set);
  // From here on an update may change its keys in place, even if the drop is rolled back.
  if (!file.is_temporary()) log_notice(News::kIndexGone, file.locator(), index.oid);
}

// Null unless it is an mmrel table. The drop is about to take the lock anyway.
Relation open_if_mmrel(Oid oid, LOCKMODE mode) {
  Relation unlocked = RelationIdGetRelation(oid);
  if (unlocked == nullptr) return nullptr;
  const bool has_our_method = is_mmrel(unlocked);
  RelationClose(unlocked);
  return has_our_method ? relation_open(oid, mode) : nullptr;
}

// A rewrite drops the old file too, by way of a transient table.
void on_drop_relation(Oid oid, int flags) {
  const char kind = get_rel_relkind(oid);
  const bool is_index = kind == RELKIND_INDEX;
  if (!is_index && kind != RELKIND_RELATION && kind != RELKIND_MATVIEW) return;

  const bool lets_writers_in =
      (flags & (PERFORM_DELETION_CONCURRENTLY | PERFORM_DELETION_CONCURRENT_LOCK)) != 0;
  Relation table = open_if_mmrel(is_index ? IndexGetRelation(oid, false) : oid,
                                 lets_writers_in ? ShareUpdateExclusiveLock : AccessExclusiveLock);
  if (table == nullptr) return;
  if (!is_index) {
    free_table_at(Ending::kCommit, FileKey::of(table));
  } else if ((flags & PERFORM_DELETION_CONCURRENTLY) != 0) {
    concurrently_dropped = describe_dropped(table, oid);
  } else {
    drop_index(describe_dropped(table, oid));
  }
  relation_close(table, NoLock);
}

// Links are only hints, so nothing is lost if the drop is rolled back.
void on_drop_constraint(Oid oid) {
  HeapTuple tuple = SearchSysCache1(CONSTROID, ObjectIdGetDatum(oid));
  if (tuple == nullptr) return;
  const auto* constraint = reinterpret_cast<Form_pg_constraint>(GETSTRUCT(tuple));
  const Oid child = constraint->contype == CONSTRAINT_FOREIGN ? constraint->conrelid : InvalidOid;
  ReleaseSysCache(tuple);
  Relation relation = OidIsValid(child) ? open_if_mmrel(child, AccessExclusiveLock) : nullptr;
  if (relation == nullptr) return;
  if (Table* table = find_table(FileKey::of(relation))) table->drop_links(oid);
  relation_close(relation, NoLock);
}

// With another file it has to be loaded again, and writers must do that before they place a row.
void on_alter_index(Oid oid) {
  Relation index = RelationIdGetRelation(oid);
  if (index == nullptr) return;
  if (native_method_of(index) != nullptr) CacheInvalidateRelcacheByRelid(index->rd_index->indrelid);
  RelationClose(index);
}

void on_object(ObjectAccessType access, Oid catalog, Oid oid, int column, void* details) {
  if (next_object_hook != nullptr) next_object_hook(access, catalog, oid, column, details);
  // Nobody is connected, and the old files are about to go.
  if (access == OAT_POST_ALTER && catalog == DatabaseRelationId && is_moving_database) {
    free_tables_of(oid);
    dropped_database = oid;
  }
  if (access == OAT_POST_ALTER && catalog == RelationRelationId &&
      get_rel_relkind(oid) == RELKIND_INDEX) {
    on_alter_index(oid);
  }
  if (access != OAT_DROP || column != 0) return;
  if (catalog == DatabaseRelationId) dropped_database = oid;
  if (catalog == ConstraintRelationId) on_drop_constraint(oid);
  if (catalog == RelationRelationId) {
    on_drop_relation(oid, static_cast<ObjectAccessDrop*>(details)->dropflags);
  }
}

bool moves_database(const Node* statement) {
  if (!IsA(statement, AlterDatabaseStmt)) return false;
  const List* options = reinterpret_cast<const AlterDatabaseStmt*>(statement)->options;
  return list_length(options) == 1 &&
         strcmp(linitial_node(DefElem, options)->defname, "tablespace") == 0;
}

void process_utility(PlannedStmt* planned, const char* text, bool read_only,
                     ProcessUtilityContext context, ParamListInfo parameters,
                     QueryEnvironment* environment, DestReceiver* receiver,
                     QueryCompletion* completion) {
  const Node* statement = planned->utilityStmt;
  is_moving_database = moves_database(statement);
  const bool drops = context == PROCESS_UTILITY_TOPLEVEL &&
                     (IsA(statement, DropStmt) || IsA(statement, DropdbStmt) || is_moving_database);
  if (drops) {
    concurrently_dropped.reset();
    dropped_database.reset();
  }

  (next_utility_hook != nullptr ? next_utility_hook : standard_ProcessUtility)(
      planned, text, read_only, context, parameters, environment, receiver, completion);

  if (drops && concurrently_dropped) drop_index(*concurrently_dropped);
  if (!drops || !dropped_database) return;
  // Others may be using a database that has moved by now.
  if (!moves_database(statement)) free_tables_of(*dropped_database);
  log_notice(News::kDatabaseGone, locator_at(InvalidOid, *dropped_database, InvalidOid));
}

}  // namespace

void install_drop_hooks() {
  next_object_hook = std::exchange(object_access_hook, on_object);
  next_utility_hook = std::exchange(ProcessUtility_hook, process_utility);
}

}  // namespace mmrel
