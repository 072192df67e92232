#include "mmrel/access/drops.h"

#include "mmrel/access/index/computed.h"
#include "mmrel/access/index/native.h"
#include "mmrel/access/table/method.h"
#include "mmrel/table/registry.h"
#include "mmrel/txn/transaction.h"

extern "C" {
#include "access/relation.h"
#include "catalog/dependency.h"
#include "catalog/index.h"
#include "catalog/objectaccess.h"
#include "catalog/pg_constraint.h"
#include "catalog/pg_database.h"
#include "storage/lmgr.h"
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

// These drops commit partway through their statement, and take effect only if it completes.
std::optional<DroppedIndex> concurrently_dropped;
std::optional<Oid> dropped_database;
bool is_moving_database = false;

DroppedIndex describe_dropped(Relation relation, Oid oid) {
  Relation index = relation_open(oid, NoLock);
  assert(CheckRelationLockedByMe(index, AccessShareLock, true));
  const DroppedIndex dropped = {FileKey::of(relation), oid, key_set_named_by(index)};
  relation_close(index, NoLock);
  return dropped;
}

void drop_index(const DroppedIndex& index) {
  const FileKey& file = index.file;
  free_index_at(XactEnd::kCommit, file, index.oid);
  if (index.key_set != KeySetId::kNone) retire_key_set_at(XactEnd::kCommit, file, index.key_set);
  // Tell standbys now: from here on an update may change the index's keys in place, even if the
  // drop is rolled back.
  if (!file.is_temporary()) log_notice(NoticeKind::kIndexGone, file.locator(), index.oid);
}

// Returns null unless the relation is an mmrel table. The drop is about to take this lock anyway.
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
    free_table_at(XactEnd::kCommit, FileKey::of(table));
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
  if (Table* table = find_table(FileKey::of(relation))) {
    advance_epoch(table->key);
    table->links.drop(oid);
  }
  relation_close(relation, NoLock);
}

// An index that gets another file has to be loaded again, and writers must load it before they
// insert a row. Invalidating the table's cache makes them do so.
void on_alter_index(Oid oid) {
  Relation index = RelationIdGetRelation(oid);
  if (index == nullptr) return;
  if (native_method_of(index) != nullptr) CacheInvalidateRelcacheByRelid(index->rd_index->indrelid);
  RelationClose(index);
}

bool moves_database(const Node* statement) {
  if (!IsA(statement, AlterDatabaseStmt)) return false;
  const List* options = reinterpret_cast<const AlterDatabaseStmt*>(statement)->options;
  return list_length(options) == 1 &&
         strcmp(linitial_node(DefElem, options)->defname, "tablespace") == 0;
}

}  // namespace

void free_memory_of_dropped_object(ObjectAccessType access, Oid catalog, Oid oid, int column,
                                   void* details) {
  // Nobody is connected to a database that is being moved, and its old files are about to be
  // removed.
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

void watch_drops(const Node* statement, ProcessUtilityContext context, Work run) {
  is_moving_database = moves_database(statement);
  const bool drops = context == PROCESS_UTILITY_TOPLEVEL &&
                     (IsA(statement, DropStmt) || IsA(statement, DropdbStmt) || is_moving_database);
  if (drops) {
    concurrently_dropped.reset();
    dropped_database.reset();
  }

  run();

  if (drops && concurrently_dropped) drop_index(*concurrently_dropped);
  if (!drops || !dropped_database) return;
  // A moved database's tables were freed earlier, and other sessions may be using it again by now.
  if (!moves_database(statement)) free_tables_of(*dropped_database);
  log_notice(NoticeKind::kDatabaseGone, locator_at(InvalidOid, *dropped_database, InvalidOid));
}

}  // namespace mmrel
