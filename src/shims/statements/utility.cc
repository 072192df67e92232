// DDL that names a native method, or that would refuse a native method where it accepts the stock
// one.
//
// A statement must take the locks that it takes without mmrel, in the same order, and fail the same
// checks. So most masks are added from the object access hook, after the server has taken its
// locks. Where the server calls no hook in time, this file makes the statement's first lookup
// itself, just before the server does.
#include "mmrel/access/table/method.h"
#include "mmrel/shims/statements/alias.h"
#include "mmrel/shims/statements/mask.h"
#include "mmrel/shims/statements/shims.h"
#include "mmrel/shims/statements/user_code.h"

extern "C" {
#include "access/relation.h"
#include "utils/lsyscache.h"
}

namespace mmrel {
namespace {

// The shims that a statement needs, judging by its parse tree.
struct NeededShims {
  MaskedFor masks = MaskedFor::kNothing;
  bool aliases = false;
  bool preparation = false;
};

bool is_native_name(const char* name) {
  return name != nullptr && std::ranges::any_of(kNativeMethods, [&](const NativeMethod* method) {
           return strcmp(name, method->name) == 0;
         });
}

// Null if the command adds no constraint.
const Constraint* constraint_in(const AlterTableCmd& command) {
  return command.subtype == AT_AddConstraint ? node_if<Constraint>(command.def, T_Constraint)
                                             : nullptr;
}

// The tables that the command's foreign keys refer to, if they have a unique mmhash, which a
// foreign key should avoid.
List* hashed_references_in(const AlterTableCmd& command) {
  List* names = NIL;
  const auto add = [&](const Constraint* constraint) {
    if (constraint != nullptr && constraint->contype == CONSTR_FOREIGN &&
        has_unique_mmhash(constraint->pktable)) {
      names = lappend(names, constraint->pktable);
    }
  };
  add(constraint_in(command));
  if (command.subtype == AT_AddColumn) {
    for (const auto* constraint :
         Members<Constraint*>(castNode(ColumnDef, command.def)->constraints))
      add(constraint);
  }
  return names;
}

// Null unless the command makes an index the replica identity.
const char* identity_index_in(const AlterTableCmd& command) {
  return command.subtype == AT_ReplicaIdentity ? castNode(ReplicaIdentityStmt, command.def)->name
                                               : nullptr;
}

// Null unless the command is ALTER INDEX ... ATTACH PARTITION, which has no bound.
const RangeVar* attached_index_in(const AlterTableCmd& command) {
  if (command.subtype != AT_AttachPartition) return nullptr;
  const auto* partition = castNode(PartitionCmd, command.def);
  return partition->bound == nullptr ? partition->name : nullptr;
}

NeededShims needs_of_alter(const AlterTableStmt& statement) {
  NeededShims needed = {statement.relation->inh ? MaskedFor::kPartitions : MaskedFor::kNothing};
  for (const auto* command : Members<AlterTableCmd*>(statement.cmds)) {
    const Constraint* constraint = constraint_in(*command);
    if (command->subtype == AT_AttachPartition) needed.masks = MaskedFor::kPartitions;
    if (constraint != nullptr && constraint->indexname != nullptr) {
      needed.masks = MaskedFor::kConstraint;
      needed.preparation = true;
    }
    needed.aliases |= remakes_indexes(command->subtype) ||
                      (constraint != nullptr && is_native_name(constraint->access_method));
    needed.preparation |=
        command->subtype == AT_SetAccessMethod || identity_index_in(*command) != nullptr ||
        attached_index_in(*command) != nullptr || hashed_references_in(*command) != NIL;
  }
  return needed;
}

NeededShims needs_of(Node* statement) {
  if (IsA(statement, RefreshMatViewStmt)) return {MaskedFor::kRefresh, false, true};
  if (IsA(statement, AlterTableStmt)) return needs_of_alter(*castNode(AlterTableStmt, statement));
  assert(IsA(statement, IndexStmt));
  const auto* index = castNode(IndexStmt, statement);
  return {index->relation->inh && !index->concurrent ? MaskedFor::kPartitions : MaskedFor::kNothing,
          is_native_name(index->accessMethod)};
}

// Without a name, SET ACCESS METHOD means the default.
void prepare_new_method(Oid target, const char* name) {
  const Oid method = get_table_am_oid(name != nullptr ? name : default_table_access_method, true);
  Relation table = relation_open(target, NoLock);
  if (RELKIND_HAS_TABLE_AM(table->rd_rel->relkind) && !RELATION_IS_OTHER_TEMP(table) &&
      OidIsValid(method) && method != table->rd_rel->relam) {
    if (is_mmrel(table)) replace_mmhash_only_indexes(table);
    adopt_swapped_file(method, table);
  }
  relation_close(table, NoLock);
}

// ADD COLUMN IF NOT EXISTS may skip the column, and its foreign keys with it.
bool adds_existing_column(Oid target, const AlterTableCmd& command) {
  return command.subtype == AT_AddColumn &&
         get_attnum(target, castNode(ColumnDef, command.def)->colname) != InvalidAttrNumber;
}

void prepare_alter(AlterTableStmt* statement) {
  const Oid target = AlterTableLookupRelation(statement, AlterTableGetLockLevel(statement->cmds));
  if (!OidIsValid(target)) return;
  for (const auto* command : Members<AlterTableCmd*>(statement->cmds)) {
    if (command->subtype == AT_SetAccessMethod) prepare_new_method(target, command->name);
    if (const char* index = identity_index_in(*command)) refuse_mmhash_as_identity(target, index);
    if (const RangeVar* index = attached_index_in(*command)) mask_for_attached_index(target, index);
    if (adds_existing_column(target, *command)) continue;
    for (const RangeVar* referenced : Members<RangeVar*>(hashed_references_in(*command)))
      put_mmhashes_last(referenced);
  }
  if (is_masking_for(MaskedFor::kConstraint)) mask_indexes_of(target);
}

void prepare(Node* statement) {
  if (IsA(statement, AlterTableStmt)) return prepare_alter(castNode(AlterTableStmt, statement));
  assert(IsA(statement, RefreshMatViewStmt));
  const Oid view =
      RangeVarGetRelidExtended(castNode(RefreshMatViewStmt, statement)->relation, ExclusiveLock,
                               RVR_MISSING_OK, kCheckMayRefresh, nullptr);
  if (OidIsValid(view)) mask_indexes_of(view);
}

bool needs_shims(const Node* statement) {
  const bool refreshes = kExecutorInsistsOnBtree && IsA(statement, RefreshMatViewStmt) &&
                         reinterpret_cast<const RefreshMatViewStmt*>(statement)->concurrent;
  // A statement that is about to be refused must change nothing first.
  return (refreshes || IsA(statement, IndexStmt) || IsA(statement, AlterTableStmt)) &&
         !XactReadOnly && !IsInParallelMode() && OidIsValid(oid_of(kTtree));
}

void run_shimmed(Node* statement, ProcessUtilityContext context, Work run) {
  const NeededShims needed = needs_of(statement);
  const auto run_with_preparation = [&] {
    if (!needed.preparation) return run();
    run_ddl_with_preparation(
        statement, context, [&] { prepare(statement); }, run);
  };
  with_masks(NIL, needed.masks, [&] {
    if (needed.aliases) return with_aliases(run_with_preparation);
    run_with_preparation();
  });
}

}  // namespace

void run_utility_with_shims(PlannedStmt*& planned, ProcessUtilityContext context, Work run) {
  without_masks([&] {
    close_hidden_masks();
    planned = choose_repack_method(planned);
    if (!needs_shims(planned->utilityStmt)) return run();
    planned = choose_hash_method(planned);
    translate_foreign_key_error([&] { run_shimmed(planned->utilityStmt, context, run); });
  });
}

}  // namespace mmrel
