// Gives an index the access method that suits its table, when either is created or changed.
#include "mmrel/access/table/method.h"
#include "mmrel/pg/settings.h"
#include "mmrel/shims/statements/alias.h"
#include "mmrel/shims/statements/mask.h"
#include "mmrel/shims/statements/shims.h"
#include "mmrel/table/quotas.h"
#include "mmrel/table/registry.h"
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

bool is_table_kind(char kind) { return kind == RELKIND_RELATION || kind == RELKIND_MATVIEW; }

// The native method to give the index. Null if the index is native already, or has to stay on disk.
const NativeMethod* native_replacement_for(Relation index) {
  if (index->rd_rel->relkind != RELKIND_INDEX || native_method_of(index) != nullptr) return nullptr;
  const NativeMethod* method = native_counterpart_of(index);
  return method != nullptr && OidIsValid(oid_of(*method)) ? method : nullptr;
}

void refuse_if_needs_mmhash(Relation index) {
  if (index->rd_rel->relam != HASH_AM_OID || !needs_mmhash(index)) return;
  ereport(ERROR, errcode(ERRCODE_FEATURE_NOT_SUPPORTED),
          errmsg("index \"%s\" needs an mmrel table", RelationGetRelationName(index)),
          errdetail("Only mmhash can be unique or have several columns; hash cannot."),
          errhint("Use a btree index."));
}

void on_create_index(Relation index) {
  CommandCounterIncrement();
  Relation table = relation_open(index->rd_index->indrelid, NoLock);
  if (const NativeMethod* method = is_mmrel(table) ? native_replacement_for(index) : nullptr) {
    set_index_method(index, oid_of(*method));
    // ALTER COLUMN TYPE may leave the index to be built on first use, so an abort has to free it
    // from now on.
    free_index_at(XactEnd::kAbort, FileKey::of(table), RelationGetRelid(index));
    // The same statement may go on to use the index for a constraint.
    if (is_masking_for(MaskedFor::kConstraint)) add_mask(RelationGetRelid(index));
  } else {
    refuse_if_needs_mmhash(index);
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
  assert(OidIsValid(target->rd_rel->relrewrite));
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
  if (const NativeMethod* method = native_replacement_for(index))
    set_index_method(index, oid_of(*method));
}

void make_stock(Relation index) {
  if (const NativeMethod* method = native_method_of(index)) set_index_method(index, method->stock);
  refuse_if_needs_mmhash(index);
}

// Charges the table's memory to its new owner. The table's next use would do that too, which is
// what corrects the charge after a rollback.
void charge_to_new_owner(Relation relation, Oid owner) {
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
    charge_to_new_owner(table, latest.relowner);
  if (becomes_mmrel != is_mmrel(table))
    change_indexes(table, becomes_mmrel ? make_native : make_stock);
  relation_close(table, NoLock);
}

}  // namespace

void adapt_object_to_method(ObjectAccessType access, Oid catalog, Oid oid, int column,
                            void* details) {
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

}  // namespace mmrel
