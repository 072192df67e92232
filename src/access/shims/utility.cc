// DDL that names a native method, or that would refuse one where it accepts the stock method.
//
// A relation is locked here only after the permission check that the statement itself would make,
// and in the statement's own mode.
#include "mmrel/access/shims/alias.h"
#include "mmrel/access/shims/mask.h"
#include "mmrel/access/shims/shims.h"
#include "mmrel/access/table/method.h"

extern "C" {
#include "access/relation.h"
#include "catalog/pg_inherits.h"
#include "tcop/utility.h"
#include "utils/lsyscache.h"
}

namespace mmrel {
namespace {

ProcessUtility_hook_type next_utility_hook = nullptr;

// What one statement needs.
struct Shims {
  List* masked = NIL;
  MaskedFor purpose = MaskedFor::kDdl;
};

Oid lock_owned(const RangeVar* name, LOCKMODE mode) {
  return RangeVarGetRelidExtended(name, mode, RVR_MISSING_OK, RangeVarCallbackOwnsRelation,
                                  nullptr);
}

// Calls visit(relation) for each mmrel table among `root` and its descendants.
template <typename Visit>
void for_each_mmrel_table(Oid root, LOCKMODE mode, Visit visit) {
  if (!OidIsValid(root)) return;
  for (const Oid oid : Members<Oid>(find_all_inheritors(root, mode, nullptr))) {
    Relation relation = relation_open(oid, NoLock);
    if (is_mmrel(relation)) visit(relation);
    relation_close(relation, NoLock);
  }
}

void mask_indexes_under(Shims& shims, Oid root, LOCKMODE mode) {
  for_each_mmrel_table(root, mode, [&](Relation table) {
    shims.masked = list_concat(shims.masked, RelationGetIndexList(table));
  });
}

bool is_partitioned(Oid table) { return get_rel_relkind(table) == RELKIND_PARTITIONED_TABLE; }

// Without a name, SET ACCESS METHOD means the default.
bool leaves_mmrel(const AlterTableCmd& command) {
  return command.subtype == AT_SetAccessMethod &&
         strcmp(command.name != nullptr ? command.name : default_table_access_method, "mmrel") != 0;
}

// The server compares the partition's indexes with the parent's, method included.
void prepare_attach(Shims& shims, const PartitionCmd& command) {
  const Oid child = lock_owned(command.name, AccessExclusiveLock);
  if (get_rel_relkind(child) == RELKIND_INDEX) shims.masked = lappend_oid(shims.masked, child);
  mask_indexes_under(shims, child, AccessExclusiveLock);
}

void prepare_constraint(Shims& shims, Oid target, bool recurses, const Constraint& constraint) {
  const ConstrType type = constraint.contype;
  if (type == CONSTR_FOREIGN) put_mmhashes_last(constraint.pktable);
  if (type != CONSTR_PRIMARY && type != CONSTR_UNIQUE && type != CONSTR_EXCLUSION) return;
  if (constraint.indexname != nullptr || (recurses && is_partitioned(target))) {
    mask_indexes_under(shims, target, ShareLock);
  }
}

// A new column's foreign keys are not among the statement's commands. IF NOT EXISTS may skip them.
void prepare_new_column(AlterTableStmt* statement, LOCKMODE mode, const ColumnDef& column) {
  for (const auto* constraint : Members<Constraint*>(column.constraints)) {
    if (constraint->contype != CONSTR_FOREIGN) continue;
    const Oid target = AlterTableLookupRelation(statement, mode);
    if (OidIsValid(target) && get_attnum(target, column.colname) == InvalidAttrNumber)
      put_mmhashes_last(constraint->pktable);
  }
}

void prepare_to_leave(Oid target) {
  Relation table = relation_open(target, NoLock);
  if (is_mmrel(table) && !RELATION_IS_OTHER_TEMP(table)) give_up_hashing(table);
  relation_close(table, NoLock);
}

void prepare_alter(Shims& shims, AlterTableStmt* statement) {
  const LOCKMODE mode = AlterTableGetLockLevel(statement->cmds);
  for (const auto* command : Members<AlterTableCmd*>(statement->cmds)) {
    const AlterTableType type = command->subtype;
    if (type == AT_AddColumn)
      prepare_new_column(statement, mode, *castNode(ColumnDef, command->def));
    const bool constrains = type == AT_AddConstraint && IsA(command->def, Constraint);
    if (!constrains && type != AT_AttachPartition && type != AT_ReplicaIdentity &&
        !leaves_mmrel(*command)) {
      continue;
    }
    const Oid target = AlterTableLookupRelation(statement, mode);
    if (!OidIsValid(target)) return;

    if (constrains) {
      prepare_constraint(shims, target, statement->relation->inh,
                         *castNode(Constraint, command->def));
    } else if (type == AT_AttachPartition) {
      prepare_attach(shims, *castNode(PartitionCmd, command->def));
    } else if (type == AT_SetAccessMethod) {
      prepare_to_leave(target);
    } else if (const char* index = castNode(ReplicaIdentityStmt, command->def)->name) {
      refuse_mmhash_as_identity(target, index);
    }
  }
}

bool needs_shims(const Node* statement) {
  const bool refreshes = kExecutorInsistsOnBtree && IsA(statement, RefreshMatViewStmt) &&
                         reinterpret_cast<const RefreshMatViewStmt*>(statement)->concurrent;
  // A statement that is about to be refused must change nothing first.
  return (refreshes || IsA(statement, IndexStmt) || IsA(statement, AlterTableStmt)) &&
         !XactReadOnly && !IsInParallelMode() && OidIsValid(oid_of(kTtree));
}

Shims prepare(Node* statement) {
  Shims shims;
  if (IsA(statement, RefreshMatViewStmt)) {
    shims.purpose = MaskedFor::kRefresh;
    const Oid view =
        RangeVarGetRelidExtended(castNode(RefreshMatViewStmt, statement)->relation, ExclusiveLock,
                                 RVR_MISSING_OK, kCheckMayRefresh, nullptr);
    mask_indexes_under(shims, view, ExclusiveLock);
  } else if (IsA(statement, AlterTableStmt)) {
    prepare_alter(shims, castNode(AlterTableStmt, statement));
  } else if (const auto* index = castNode(IndexStmt, statement);
             !index->concurrent && index->relation->inh &&
             is_partitioned(RangeVarGetRelid(index->relation, NoLock, true))) {
    mask_indexes_under(shims, lock_owned(index->relation, ShareLock), ShareLock);
  }
  return shims;
}

void process_utility(PlannedStmt* planned, const char* text, bool read_only,
                     ProcessUtilityContext context, ParamListInfo parameters,
                     QueryEnvironment* environment, DestReceiver* receiver,
                     QueryCompletion* completion) {
  const auto run = [&] {
    (next_utility_hook != nullptr ? next_utility_hook : standard_ProcessUtility)(
        planned, text, read_only, context, parameters, environment, receiver, completion);
  };
  if (!needs_shims(planned->utilityStmt)) return run();

  planned = choose_hash_method(planned);
  const Shims shims = prepare(planned->utilityStmt);
  explain_foreign_keys(
      [&] { with_aliases([&] { with_masks(shims.masked, shims.purpose, run); }); });
}

}  // namespace

void install_utility_hook() {
  next_utility_hook = std::exchange(ProcessUtility_hook, process_utility);
}

}  // namespace mmrel
