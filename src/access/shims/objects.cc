// Gives an index the access method that suits its table, when either is created or changed.
#include "mmrel/access/shims/alias.h"
#include "mmrel/access/shims/mask.h"
#include "mmrel/access/shims/shims.h"
#include "mmrel/access/table/method.h"
#include "mmrel/pg/settings.h"
#include "mmrel/txn/quotas.h"
#include "mmrel/txn/registry.h"
#include "mmrel/txn/transaction.h"

extern "C" {
#include "access/relation.h"
#include "catalog/objectaccess.h"
#include "catalog/pg_am.h"
#include "catalog/pg_inherits.h"
#include "catalog/toasting.h"
#include "commands/defrem.h"
#include "utils/lsyscache.h"
}

namespace mmrel {
namespace {

object_access_hook_type next_object_hook = nullptr;

bool is_table_kind(char kind) { return kind == RELKIND_RELATION || kind == RELKIND_MATVIEW; }

// Null if the index is native already, or has to stay on disk.
const NativeMethod* stand_in_for(Relation index) {
  if (index->rd_rel->relkind != RELKIND_INDEX || native_method_of(index) != nullptr) return nullptr;
  const NativeMethod* method = native_counterpart_of(index);
  return method != nullptr && OidIsValid(oid_of(*method)) ? method : nullptr;
}

void refuse_if_beyond_hash(Relation index) {
  if (index->rd_rel->relam != HASH_AM_OID || !is_beyond_hash(index)) return;
  ereport(ERROR, errcode(ERRCODE_FEATURE_NOT_SUPPORTED),
          errmsg("index \"%s\" needs an mmrel table", RelationGetRelationName(index)),
          errdetail("Only mmhash can be unique or have several columns; hash cannot."),
          errhint("Use a btree index."));
}

void on_create_index(Relation index) {
  CommandCounterIncrement();
  Relation table = relation_open(index->rd_index->indrelid, NoLock);
  if (const NativeMethod* method = is_mmrel(table) ? stand_in_for(index) : nullptr) {
    set_index_method(index, oid_of(*method));
    // ALTER COLUMN TYPE may leave the index to be built on first use.
    free_index_at(Ending::kAbort, FileKey::of(table), RelationGetRelid(index));
    // The same statement may go on to adopt it.
    if (is_masking_for(MaskedFor::kConstraint)) add_mask(RelationGetRelid(index));
  } else {
    refuse_if_beyond_hash(index);
  }
  relation_close(table, NoLock);
}

void refuse_unless_allowed() {
  if (settings().allow_tables) return;
  ereport(ERROR, errcode(ERRCODE_INSUFFICIENT_PRIVILEGE),
          errmsg("permission denied to make an mmrel table"),
          errdetail("mmrel.allow_tables is off for this role or database."),
          errhint("Use heap, or ask an administrator."));
}

// The server gives the target of a rewrite a TOAST table only if the source has one.
void on_create_rewrite_target(Relation target) {
  release_masks_for_rewrite();
  Relation source = relation_open(target->rd_rel->relrewrite, NoLock);
  const bool leaves_mmrel = is_mmrel(source) && !is_mmrel(target);
  if (is_mmrel(target) && !is_mmrel(source)) refuse_unless_allowed();
  relation_close(source, NoLock);
  if (!leaves_mmrel) return;
  CommandCounterIncrement();
  NewRelationCreateToastTable(RelationGetRelid(target), 0);
}

void on_create(Oid oid) {
  Relation relation = OidIsValid(oid_of(kTtree)) ? RelationIdGetRelation(oid) : nullptr;
  if (relation == nullptr) return;
  const char kind = relation->rd_rel->relkind;
  if (kind == RELKIND_INDEX || kind == RELKIND_PARTITIONED_INDEX) on_create_index(relation);
  if (kind == RELKIND_PARTITIONED_INDEX) mask_for_partitioned_index(relation);
  if (is_table_kind(kind) && OidIsValid(relation->rd_rel->relrewrite)) {
    on_create_rewrite_target(relation);
  } else if (is_table_kind(kind) && is_mmrel(relation)) {
    refuse_unless_allowed();
  }
  RelationClose(relation);
}

// Calls change(index) for each of the table's indexes.
template <typename Change>
void change_indexes(Relation table, Change change) {
  for (const Oid oid : Members<Oid>(RelationGetIndexList(table))) {
    Relation index = index_open(oid, AccessExclusiveLock);
    change(index);
    index_close(index, NoLock);
  }
}

void make_native(Relation index) {
  if (const NativeMethod* method = stand_in_for(index)) set_index_method(index, oid_of(*method));
}

void make_stock(Relation index) {
  if (const NativeMethod* method = native_method_of(index)) set_index_method(index, method->stock);
  refuse_if_beyond_hash(index);
}

// Its next use would do this too, as it does after a rollback.
void hand_over(Relation relation, Oid owner) {
  if (Table* table = find_table(FileKey::of(relation))) charge(table->account, owner);
}

// SET ACCESS METHOD swaps the table's file and method, reports that, and then rebuilds the indexes.
void on_alter(Oid oid) {
  const Oid mmrel = get_table_am_oid("mmrel", true);
  if (!OidIsValid(mmrel) || !is_table_kind(get_rel_relkind(oid))) return;
  Relation table = relation_open(oid, NoLock);
  const FormData_pg_class latest = latest_form_of(oid);
  const bool becomes_mmrel = latest.relam == mmrel;
  if (becomes_mmrel && latest.relowner != table->rd_rel->relowner)
    hand_over(table, latest.relowner);
  if (becomes_mmrel != is_mmrel(table))
    change_indexes(table, becomes_mmrel ? make_native : make_stock);
  relation_close(table, NoLock);
}

void on_object(ObjectAccessType access, Oid catalog, Oid oid, int column, void* details) {
  if (next_object_hook != nullptr) next_object_hook(access, catalog, oid, column, details);
  if (access == OAT_POST_ALTER && catalog == InheritsRelationId)
    mask_for_attached_table(oid, static_cast<ObjectAccessPostAlter*>(details)->auxiliary_id);
  if (catalog != RelationRelationId || column != 0) return;
  if (access == OAT_POST_CREATE) {
    on_create(oid);
  } else if (access == OAT_POST_ALTER) {
    on_alter(oid);
  } else if (access == OAT_DROP) {
    release_mask(oid);
  }
}

}  // namespace

void install_object_hook() { next_object_hook = std::exchange(object_access_hook, on_object); }

}  // namespace mmrel
