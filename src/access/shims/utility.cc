// DDL that names ttree, or that would refuse a ttree where it accepts a btree.
//
// A relation is locked here only after the permission check that the statement itself would make,
// and in the statement's own mode.
#include "mmrel/access/attach.h"
#include "mmrel/access/shims/mask.h"
#include "mmrel/access/shims/shims.h"
#include "mmrel/access/table/method.h"
#include "mmrel/access/ttree/method.h"

extern "C" {
#include "access/relation.h"
#include "access/sysattr.h"
#include "access/table.h"
#include "catalog/index.h"
#include "catalog/namespace.h"
#include "catalog/pg_am.h"
#include "catalog/pg_inherits.h"
#include "commands/defrem.h"
#include "commands/tablecmds.h"
#include "tcop/utility.h"
#include "utils/fmgroids.h"
#include "utils/lsyscache.h"
}

namespace mmrel {
namespace {

ProcessUtility_hook_type next_utility_hook = nullptr;

// What one statement needs.
struct Shims {
  List* masked = NIL;
  OnRewrite on_rewrite = OnRewrite::kRelease;
  List* turned_to_btrees = NIL;
};

// Calls visit(name) for each name of an index access method in the statement.
template <typename Visit>
void for_each_method_name(Node* statement, Visit visit) {
  if (IsA(statement, IndexStmt)) visit(castNode(IndexStmt, statement)->accessMethod);
  if (!IsA(statement, AlterTableStmt)) return;
  for (const auto* command : Members<AlterTableCmd*>(castNode(AlterTableStmt, statement)->cmds)) {
    if (command->subtype == AT_AddConstraint && IsA(command->def, Constraint)) {
      visit(castNode(Constraint, command->def)->access_method);
    }
  }
}

// Dumps and LIKE say `USING ttree`, which has no operator classes of its own.
PlannedStmt* rename_ttree(PlannedStmt* planned) {
  const auto is_named = [](const char* name) {
    return name != nullptr && strcmp(name, "ttree") == 0;
  };
  bool named = false;
  for_each_method_name(planned->utilityStmt, [&](const char* name) { named |= is_named(name); });
  if (!named) return planned;

  auto* copy = static_cast<PlannedStmt*>(copyObjectImpl(planned));
  for_each_method_name(copy->utilityStmt, [&](char*& name) {
    if (is_named(name)) name = pstrdup("btree");
  });
  return copy;
}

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

List* tables_of_type(Oid composite) {
  List* tables = NIL;
  Relation catalog = table_open(RelationRelationId, AccessShareLock);
  ScanKeyData key;
  ScanKeyInit(&key, Anum_pg_class_reloftype, BTEqualStrategyNumber, F_OIDEQ,
              ObjectIdGetDatum(get_rel_type_id(composite)));
  SysScanDesc scan = systable_beginscan(catalog, InvalidOid, false, nullptr, 1, &key);
  while (HeapTuple tuple = systable_getnext(scan)) {
    tables = lappend_oid(tables, reinterpret_cast<Form_pg_class>(GETSTRUCT(tuple))->oid);
  }
  systable_endscan(scan);
  table_close(catalog, AccessShareLock);
  return tables;
}

bool depends_on_column(Relation index, AttrNumber number) {
  const std::span listed(index->rd_index->indkey.values, index->rd_index->indnatts);
  return std::ranges::count(listed, number) > 0 ||
         bms_is_member(number - FirstLowInvalidHeapAttributeNumber,
                       attributes_in_expressions(index));
}

// The server drops the column's indexes and makes them again from the text of their definitions,
// without coming through this hook.
void turn_to_btrees(Shims& shims, Oid root, const char* column) {
  LockRelationOid(root, AccessExclusiveLock);
  for_each_mmrel_table(root, AccessExclusiveLock, [&](Relation table) {
    const AttrNumber number = get_attnum(RelationGetRelid(table), column);
    if (number <= 0) return;
    for (const Oid oid : Members<Oid>(RelationGetIndexList(table))) {
      Relation index = index_open(oid, AccessExclusiveLock);
      if (is_ttree(index) && depends_on_column(index, number)) {
        set_index_method(index, BTREE_AM_OID);
        shims.turned_to_btrees = lappend_oid(shims.turned_to_btrees, oid);
      }
      index_close(index, NoLock);
    }
  });
  CommandCounterIncrement();
}

bool makes_index(const AlterTableCmd& command) {
  if (command.subtype != AT_AddConstraint || !IsA(command.def, Constraint)) return false;
  const ConstrType type = castNode(Constraint, command.def)->contype;
  return type == CONSTR_PRIMARY || type == CONSTR_UNIQUE || type == CONSTR_EXCLUSION;
}

void prepare_alter(Shims& shims, AlterTableStmt* statement) {
  const LOCKMODE mode = AlterTableGetLockLevel(statement->cmds);
  for (const auto* command : Members<AlterTableCmd*>(statement->cmds)) {
    const bool attaches = command->subtype == AT_AttachPartition;
    const bool retypes = rebuilds_indexes_of_column(command->subtype);
    if (!attaches && !retypes && !makes_index(*command)) continue;
    const Oid target = AlterTableLookupRelation(statement, mode);
    if (!OidIsValid(target)) return;

    if (attaches) {
      // The server compares the partition's indexes with the parent's, method included.
      const RangeVar* name = castNode(PartitionCmd, command->def)->name;
      const Oid child = lock_owned(name, AccessExclusiveLock);
      if (get_rel_relkind(child) == RELKIND_INDEX) shims.masked = lappend_oid(shims.masked, child);
      mask_indexes_under(shims, child, AccessExclusiveLock);
    } else if (!retypes) {
      const bool adopts = castNode(Constraint, command->def)->indexname != nullptr;
      if (adopts || (is_partitioned(target) && statement->relation->inh))
        mask_indexes_under(shims, target, ShareLock);
    } else if (get_rel_relkind(target) != RELKIND_COMPOSITE_TYPE) {
      turn_to_btrees(shims, target, command->name);
    } else if (command->behavior == DROP_CASCADE) {
      for (const Oid table : Members<Oid>(tables_of_type(target)))
        turn_to_btrees(shims, table, command->name);
    }
  }
}

Shims prepare(Node* statement) {
  Shims shims;
  const bool refreshes = kExecutorInsistsOnBtree && IsA(statement, RefreshMatViewStmt) &&
                         castNode(RefreshMatViewStmt, statement)->concurrent;
  const bool concerns_indexes =
      refreshes || IsA(statement, IndexStmt) || IsA(statement, AlterTableStmt);
  if (!concerns_indexes || !OidIsValid(ttree_oid())) return shims;

  if (refreshes) {
    shims.on_rewrite = OnRewrite::kKeep;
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
  const ProcessUtility_hook_type run =
      next_utility_hook != nullptr ? next_utility_hook : standard_ProcessUtility;
  planned = rename_ttree(planned);
  // A statement that is about to be refused must change nothing first.
  const Shims shims = XactReadOnly || IsInParallelMode() ? Shims{} : prepare(planned->utilityStmt);

  with_masks(shims.masked, shims.on_rewrite, [&] {
    run(planned, text, read_only, context, parameters, environment, receiver, completion);
  });
  if (shims.turned_to_btrees != NIL) CommandCounterIncrement();

  // Should the server have kept one of them after all.
  for (const Oid oid : Members<Oid>(shims.turned_to_btrees)) {
    if (Relation index = try_relation_open(oid, AccessExclusiveLock)) {
      set_index_method(index, ttree_oid());
      relation_close(index, NoLock);
    }
  }
}

}  // namespace

void install_utility_hook() {
  next_utility_hook = std::exchange(ProcessUtility_hook, process_utility);
}

}  // namespace mmrel
