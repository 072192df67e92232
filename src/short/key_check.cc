// clang-format off
#include <boost/container/flat_map.hpp>
// clang-format on
#include "mmrel/short/key_check.h"

#include "mmrel/access/attach.h"
#include "mmrel/access/index/native.h"
#include "mmrel/access/table/method.h"
#include "mmrel/access/ttree/lookup.h"
#include "mmrel/kernel/listing.h"
#include "mmrel/pg/relations.h"
#include "mmrel/pg/settings.h"
#include "mmrel/shims/internals/snapshots.h"
#include "mmrel/shims/internals/statistics.h"
#include "mmrel/shims/internals/triggers.h"
#include "mmrel/short/budget.h"
#include "mmrel/short/dependencies.h"
#include "mmrel/short/path_counts.h"
#include "mmrel/table/residency.h"
#include "mmrel/txn/row_lock.h"
#include "mmrel/txn/transaction.h"
#include "mmrel/txn/visibility.h"

extern "C" {
#include "access/nbtree.h"
#include "access/table.h"
#include "catalog/pg_collation.h"
#include "catalog/pg_constraint.h"
#include "catalog/pg_language.h"
#include "commands/trigger.h"
#include "parser/parse_coerce.h"
#include "utils/builtins.h"
#include "utils/fmgroids.h"
#include "utils/lsyscache.h"
#include "utils/syscache.h"
}

namespace mmrel {
namespace {

// A unique key has several entries only while old snapshots keep the rows that had it before.
constexpr size_t kMaxCandidates = 16;
constexpr size_t kRowsAhead = 16;

// A foreign key's definition, as read from pg_constraint.
struct ForeignKeyDefinition {
  explicit ForeignKeyDefinition(Oid constraint) {
    HeapTuple tuple = SearchSysCache1(CONSTROID, ObjectIdGetDatum(constraint));
    if (tuple == nullptr) elog(ERROR, "cache lookup failed for constraint %u", constraint);
    const auto* row = reinterpret_cast<Form_pg_constraint>(GETSTRUCT(tuple));
    parent = row->confrelid;
    index = row->conindid;
    is_committed = !is_uncommitted(tuple);
    DeconstructFkConstraintRow(tuple, &size, child_columns, parent_columns, equalities, nullptr,
                               nullptr, nullptr, nullptr);
    ReleaseSysCache(tuple);
  }

  Oid parent;
  Oid index;
  bool is_committed;
  int size = 0;
  AttrNumber child_columns[INDEX_MAX_KEYS];
  AttrNumber parent_columns[INDEX_MAX_KEYS];
  Oid equalities[INDEX_MAX_KEYS];
};

// The child's column and the comparison function for one column of the parent's index.
struct KeyColumn {
  AttrNumber child_column;
  Oid comparison;
};

// Returns nothing if the child's value needs a cast, or if comparing it could run a user's code.
std::optional<KeyColumn> key_column(const ForeignKeyDefinition& foreign_key, Relation child,
                                    Relation parent, Relation index, int column) {
  assert(column < IndexRelationGetNumberOfKeyAttributes(index));
  const AttrNumber number = index->rd_index->indkey.values[column];
  const auto place =
      std::find(foreign_key.parent_columns, foreign_key.parent_columns + foreign_key.size, number) -
      foreign_key.parent_columns;
  if (place == foreign_key.size) return std::nullopt;
  const Oid family = index->rd_opfamily[column];
  const Oid equality = foreign_key.equalities[place];
  Oid left = InvalidOid;
  Oid right = InvalidOid;
  op_input_types(equality, &left, &right);
  const KeyColumn key = {foreign_key.child_columns[place],
                         get_opfamily_proc(family, left, right, BTORDER_PROC)};
  const Oid type = TupleDescAttr(RelationGetDescr(child), key.child_column - 1)->atttypid;
  const Oid collation = TupleDescAttr(RelationGetDescr(parent), number - 1)->attcollation;
  // In the server's query, a domain's own collation would affect the comparison.
  const Oid type_collation = get_typcollation(type);
  const bool fits = get_op_opfamily_strategy(equality, family) == BTEqualStrategyNumber &&
                    left == index->rd_opcintype[column] && OidIsValid(key.comparison) &&
                    key.comparison < FirstGenbkiObjectId &&
                    (get_typtype(right) != TYPTYPE_PSEUDO || right == ANYENUMOID) &&
                    IsBinaryCoercible(getBaseType(type), right) &&
                    index->rd_indcollation[column] == collation &&
                    (type_collation == collation || type_collation == DEFAULT_COLLATION_OID);
  return fits ? std::optional(key) : std::nullopt;
}

// The server's query runs as the parent's owner, who may lack the privileges for it. The query
// names the parent and the operators with their schemas, so it needs USAGE on those too.
bool owner_may_run_query(const ForeignKeyDefinition& foreign_key, Relation parent) {
  constexpr AclMode kNeeded = ACL_SELECT | ACL_UPDATE;
  const Oid owner = parent->rd_rel->relowner;
  const auto may_compare = [&](Oid equality) {
    return equality < FirstGenbkiObjectId &&
           may_execute(get_opcode(equality), owner) == ACLCHECK_OK;
  };
  return pg_class_aclmask(RelationGetRelid(parent), owner, kNeeded, ACLMASK_ALL) == kNeeded &&
         may_use_schema(RelationGetNamespace(parent), owner) == ACLCHECK_OK &&
         may_use_schema(PG_CATALOG_NAMESPACE, owner) == ACLCHECK_OK &&
         std::ranges::all_of(std::span(foreign_key.equalities, foreign_key.size), may_compare);
}

// The direct check of one foreign key. Its pointers are valid while its dependencies are unchanged.
class KeyCheck {
 public:
  KeyCheck(Oid constraint, const ForeignKeyDefinition& foreign_key, Relation parent, Relation index,
           std::span<const KeyColumn> columns, MemoryContext context)
      : constraint_(constraint),
        sets_links_(foreign_key.is_committed),
        parent_(parent),
        index_(index),
        locks_{foreign_key.parent, foreign_key.index},
        shared_(attach_index(index)),
        lookup_(index, shared_.entries, Finger::kNone, context),
        buffer_(context),
        child_columns_(memory_in(context)) {
    assert(is_mmrel(parent) && is_ttree(index));
    assert(!columns.empty() && columns.size() <= kMaxKeyColumns);
    for (const KeyColumn& column : columns) {
      auto* function = array_in<FmgrInfo>(context, 1);
      fmgr_info_cxt(column.comparison, function, context);
      lookup_.add_column(function);
      child_columns_.push_back(column.child_column - 1);
    }
  }

  // False if the server has to check the row.
  bool passes(Relation child, TupleTableSlot* row, Dependencies& dependencies) {
    assert(lock_order::may_take_heavyweight_lock());
    for (const int column : child_columns_) {
      if (slot_attisnull(row, column + 1)) return false;
    }
    if (lock_generation_ != writer_generation()) {
      for (const Oid relation : locks_) LockRelationOid(relation, RowShareLock);
      lock_generation_ = writer_generation();
    }
    if (!dependencies.are_unchanged() || shared_.is_partly_loaded || shared_.replayed.has_unindexed)
      return false;

    assert(CheckRelationLockedByMe(parent_, RowShareLock, true));
    assert(CheckRelationLockedByMe(index_, RowShareLock, true));
    RelationIncrementReferenceCount(parent_);
    RelationIncrementReferenceCount(index_);
    prefetch_next_checks(child, version_at(row->tts_tid).row);
    for (size_t column = 0; column < child_columns_.size(); column++) {
      lookup_.set(column, row->tts_values[child_columns_[column]]);
    }
    const std::optional<RowId> parent = lock_parent();
    RelationDecrementReferenceCount(index_);
    RelationDecrementReferenceCount(parent_);
    if (parent && sets_links_) {
      if (links_ == nullptr) links_ = table_of(child).links.find_or_add(constraint_);
      if (links_ != nullptr) links_->set(version_at(row->tts_tid).row, *parent);
    }
    return parent.has_value();
  }

 private:
  // A statement that inserts many rows puts them in consecutive slots, and their checks come in
  // that order. So this prefetches for the next few checks, to make their cache misses overlap.
  void prefetch_next_checks(Relation child, RowId row) {
    const uint64_t last = std::exchange(last_row_, row.number());
    if (row.number() != last + 1 || index_of(row.slot) % kRowsAhead != 1) return;
    const Partition& partition = table_of(child).rows.partition(row.partition);
    const size_t end = std::min(index_of(row.slot) + kRowsAhead, partition.slot_count());
    for (size_t slot = index_of(row.slot); slot < end; slot++) {
      if (peek_at_key(child, partition, static_cast<SlotId>(slot))) lookup_.prefetch();
    }
    Handle parents[kRowsAhead] = {};
    for (size_t slot = index_of(row.slot); slot < end; slot++) {
      if (peek_at_key(child, partition, static_cast<SlotId>(slot))) {
        lookup_.find({&parents[slot % kRowsAhead], 1});
      }
    }
    prefetch_rows(table_of(parent_).rows, parents);
  }

  // Sets the lookup's key from whichever row is in the slot. The key is valid until the next call.
  bool peek_at_key(Relation child, const Partition& partition, SlotId slot) {
    Value values[kMaxKeyColumns];
    const std::span columns(child_columns_.data(), child_columns_.size());
    const std::optional<size_t> size = copy_fields(partition, slot, columns, peeked_, values);
    if (!size || *size > sizeof peeked_) return false;
    for (size_t column = 0; column < columns.size(); column++) {
      if (values[column].is_null()) return false;
      const bool by_value = shape_of(RelationGetDescr(child), columns[column]).attbyval;
      lookup_.set(column, datum_of(values[column].data, values[column].size, by_value));
    }
    return true;
  }

  // Under READ COMMITTED the server would take a new snapshot. But a parent row that an older
  // snapshot sees, and that can still be locked, satisfies the constraint too. All of the
  // transaction's own changes are visible.
  std::optional<RowId> lock_parent() {
    assert(!IsolationIsSerializable());
    SnapshotData snapshot = snapshot_with_own_changes();
    Handle pointers[kMaxCandidates];
    const std::optional<Candidates> found = lookup_.find(pointers);
    if (!found) return std::nullopt;

    Writer& writer = locker_of(parent_);
    SnapshotReader reader(parent_, &snapshot, ReadLocks::kLockRows);
    for (const Handle pointer : std::span(pointers, found->count)) {
      const RowId row = tuple_pointer::row(pointer);
      Partition& partition =
          ensure_resident(writer.table(), writer.table().rows.partition(row.partition));
      if (reader.read(partition, row.slot, buffer_) != Visibility::kVisible) continue;
      VersionId version = {row, buffer_.header().tag()};
      TM_FailureData failure;
      if (lock_row(parent_, writer, version, LockMode::kKeyShare,
                   {snapshot.curcid, LockWaitSkip, XLTW_Lock}, IfReplaced::kFail,
                   failure) != TM_Ok) {
        break;
      }
      count_reads(index_, 1, 1, 1);
      return row;
    }
    return std::nullopt;
  }

  Oid constraint_;
  // False for an uncommitted constraint, whose links would stay behind after a rollback.
  bool sets_links_;
  Relation parent_;
  Relation index_;
  Oid locks_[2];
  uint64_t lock_generation_ = 0;  // the writer_generation in which locks_ were taken
  TableIndex& shared_;
  KeyLookup lookup_;
  RowBuffer buffer_;
  Vector<uint16_t> child_columns_;
  Links* links_ = nullptr;

  uint64_t last_row_ = 0;
  alignas(8) std::byte peeked_[256];
};

// What is known about checking one foreign key. Lives in a memory context of its own.
class KeptCheck {
 public:
  KeptCheck(Oid constraint, ChangeStamp since, MemoryContext memory)
      : constraint_(constraint), memory_(memory), dependencies_(since, memory), budget_(memory) {}

  // Null if there is no room, or if the catalog has just changed.
  static KeptCheck* of(Relation child, Oid constraint) {
    if (const auto found = all().find(constraint); found != all().end()) {
      if (found->second->dependencies_.are_unchanged()) return found->second;
      MemoryContextDelete(found->second->memory_);
    }
    MemoryContext memory = AllocSetContextCreateInternal(CurrentMemoryContext, "mmrel foreign key",
                                                         ALLOCSET_SMALL_SIZES);
    auto* made = make_in<KeptCheck>(memory, constraint, ChangeStamp::now(), memory);
    made->prepare(child);
    // Loading the parent's index can run any code, which may have checked this foreign key too.
    if (all().contains(constraint) || !made->dependencies_.are_unchanged() ||
        !made->budget_.rest()) {
      MemoryContextDelete(memory);
      return nullptr;
    }
    all().emplace(constraint, made);
    MemoryContextRegisterResetCallback(memory, &made->on_deletion_);
    MemoryContextSetParent(memory, CacheMemoryContext);
    return made;
  }

  // This runs no statement, so nothing can displace the check meanwhile.
  bool passes(Relation child, TupleTableSlot* row) {
    budget_.touch();
    return check_ != nullptr && check_->passes(child, row, dependencies_);
  }

 private:
  using ByConstraint = boost::container::flat_map<Oid, KeptCheck*, std::less<>,
                                                  LocalAllocator<std::pair<Oid, KeptCheck*>>>;

  static ByConstraint& all() {
    static auto* const checks =
        make_in<ByConstraint>(TopMemoryContext, memory_in(TopMemoryContext));
    return *checks;
  }

  void prepare(Relation child) {
    const ForeignKeyDefinition foreign_key(constraint_);
    Relation parent = table_open(foreign_key.parent, RowShareLock);
    Relation index = is_mmrel(parent) ? index_open(foreign_key.index, RowShareLock) : nullptr;
    dependencies_.add_memory_of(child);
    dependencies_.add_memory_of(parent);
    dependencies_.add_definition_of(foreign_key.index);
    // With indcheckxmin, older versions of rows have other keys, so not all snapshots may use the
    // index.
    bool fits = index != nullptr && is_ttree(index) && !index->rd_index->indcheckxmin &&
                owner_may_run_query(foreign_key, parent);
    KeyColumn columns[INDEX_MAX_KEYS];
    for (int column = 0; fits && column < foreign_key.size; column++) {
      const std::optional<KeyColumn> key = key_column(foreign_key, child, parent, index, column);
      fits = key.has_value();
      if (key) columns[column] = *key;
    }
    if (fits) {
      check_ = make_in<KeyCheck>(memory_, constraint_, foreign_key, parent, index,
                                 std::span(columns, foreign_key.size), memory_);
    }
    if (index != nullptr) index_close(index, RowShareLock);
    table_close(parent, RowShareLock);
  }

  Oid constraint_;
  MemoryContext memory_;
  Dependencies dependencies_;
  BudgetEntry budget_;
  MemoryContextCallback on_deletion_ = {
      [](void* check) { all().erase(static_cast<KeptCheck*>(check)->constraint_); }, this, nullptr};
  // Null if only the server can check the key.
  KeyCheck* check_ = nullptr;
};

bool (*others_check_permissions)() = nullptr;

// A serializable transaction needs the predicate locks of the server's query, and a read-only
// transaction may have to reject that query.
bool passes_directly(const TriggerData& event) {
  assert(others_check_permissions != nullptr);
  if (!settings().short_path || IsolationIsSerializable() || XactReadOnly ||
      others_check_permissions() || !ActiveSnapshotSet() || !event.tg_trigger->tgisinternal ||
      !OidIsValid(event.tg_trigger->tgconstraint)) {
    return false;
  }
  TupleTableSlot* row =
      TRIGGER_FIRED_BY_UPDATE(event.tg_event) ? event.tg_newslot : event.tg_trigslot;
  // A row that has since been updated has a later check, and a deleted row needs none.
  if (!table_tuple_satisfies_snapshot(event.tg_relation, row, SnapshotSelf)) return true;
  KeptCheck* kept = KeptCheck::of(event.tg_relation, event.tg_trigger->tgconstraint);
  return kept != nullptr && kept->passes(event.tg_relation, row);
}

Datum check_key(FunctionCallInfo call) {
  const auto* event = node_if<TriggerData>(call->context, T_TriggerData);
  const bool passes = event != nullptr && passes_directly(*event);
  count_path(passes ? StatementPath::kKeyLookup : StatementPath::kKeyQuery);
  if (passes) return PointerGetDatum(nullptr);
  const bool is_update = event != nullptr && TRIGGER_FIRED_BY_UPDATE(event->tg_event);
  return is_update ? RI_FKey_check_upd(call) : RI_FKey_check_ins(call);
}

// The OID of mmrel.check_foreign_key. Invalid if the installed extension is too old to have the
// function, or if the extension's update may still be rolled back.
Oid find_check_function() {
  const Oid schema = get_namespace_oid("mmrel", true);
  HeapTuple tuple =
      SearchSysCache3(PROCNAMEARGSNSP, CStringGetDatum("check_foreign_key"),
                      PointerGetDatum(buildoidvector(nullptr, 0)), ObjectIdGetDatum(schema));
  if (tuple == nullptr) return InvalidOid;
  const auto* row = reinterpret_cast<Form_pg_proc>(GETSTRUCT(tuple));
  const Oid oid = row->prolang == ClanguageId && !is_uncommitted(tuple) ? row->oid : InvalidOid;
  ReleaseSysCache(tuple);
  return oid;
}

// The redirection lasts until the table's cache entry is rebuilt.
void redirect_insert_checks(Relation table) {
  if (!has_stock_insert_checks(table) || !is_mmrel(table)) return;
  if (const Oid function = find_check_function(); OidIsValid(function))
    replace_stock_insert_checks(table, function);
}

}  // namespace

MMREL_FUNCTION(mmrel_check_foreign_key) { return check_key(fcinfo); }

void leave_key_checks_to_server_if(bool (*condition)()) { others_check_permissions = condition; }

void redirect_key_checks_at_start(const EState& executor) {
  for (ResultRelInfo* result : Members<ResultRelInfo*>(executor.es_opened_result_relations)) {
    if (result->ri_TrigDesc != nullptr && is_mmrel(result->ri_RelationDesc))
      replace_key_check_calls(*result, check_key);
  }
}

void redirect_key_checks_at_end(const EState& executor) {
  for (const List* results :
       {executor.es_opened_result_relations, executor.es_tuple_routing_result_relations}) {
    for (const ResultRelInfo* result : Members<ResultRelInfo*>(results))
      redirect_insert_checks(result->ri_RelationDesc);
  }
}

void redirect_key_checks_of_copy(const List* range_table) {
  for_each_copy_target(range_table, redirect_insert_checks);
}

}  // namespace mmrel
