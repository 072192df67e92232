// clang-format off
#include <boost/container/flat_map.hpp>
// clang-format on
#include "mmrel/short/key_check.h"

#include "mmrel/access/attach.h"
#include "mmrel/access/index/native.h"
#include "mmrel/access/table/method.h"
#include "mmrel/access/ttree/lookup.h"
#include "mmrel/kernel/gather.h"
#include "mmrel/pg/relations.h"
#include "mmrel/pg/settings.h"
#include "mmrel/short/hooks.h"
#include "mmrel/txn/row_lock.h"
#include "mmrel/txn/transaction.h"
#include "mmrel/txn/viewer.h"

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

// A key has more entries only while old snapshots keep the rows that had it before.
constexpr size_t kMostCandidates = 16;
constexpr size_t kRowsAhead = 16;

// What the catalog says of a constraint.
struct Reference {
  explicit Reference(Oid constraint) {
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

// For one of the index's columns.
struct KeyColumn {
  AttrNumber of_child;
  Oid comparison;
};

// Nothing if the child's value needs a cast, or if comparing it could run a user's code.
std::optional<KeyColumn> key_column(const Reference& reference, Relation child, Relation parent,
                                    Relation index, int column) {
  const AttrNumber number = index->rd_index->indkey.values[column];
  const auto place =
      std::find(reference.parent_columns, reference.parent_columns + reference.size, number) -
      reference.parent_columns;
  if (place == reference.size) return std::nullopt;
  const Oid family = index->rd_opfamily[column];
  const Oid equality = reference.equalities[place];
  Oid left = InvalidOid;
  Oid right = InvalidOid;
  op_input_types(equality, &left, &right);
  const KeyColumn key = {reference.child_columns[place],
                         get_opfamily_proc(family, left, right, BTORDER_PROC)};
  const Oid type = TupleDescAttr(RelationGetDescr(child), key.of_child - 1)->atttypid;
  const Oid collation = TupleDescAttr(RelationGetDescr(parent), number - 1)->attcollation;
  // In the server's query, a domain's own collation would have a say.
  const Oid of_type = get_typcollation(type);
  const bool fits = get_op_opfamily_strategy(equality, family) == BTEqualStrategyNumber &&
                    left == index->rd_opcintype[column] && OidIsValid(key.comparison) &&
                    key.comparison < FirstGenbkiObjectId &&
                    (get_typtype(right) != TYPTYPE_PSEUDO || right == ANYENUMOID) &&
                    IsBinaryCoercible(getBaseType(type), right) &&
                    index->rd_indcollation[column] == collation &&
                    (of_type == collation || of_type == DEFAULT_COLLATION_OID);
  return fits ? std::optional(key) : std::nullopt;
}

// The server's query runs as the parent's owner, who may lack the rights for it. It names the
// parent and the operators with their schemas.
bool owner_may_run_query(const Reference& reference, Relation parent) {
  constexpr AclMode kNeeded = ACL_SELECT | ACL_UPDATE;
  const Oid owner = parent->rd_rel->relowner;
  const auto may_compare = [&](Oid equality) {
    return equality < FirstGenbkiObjectId &&
           may_execute(get_opcode(equality), owner) == ACLCHECK_OK;
  };
  return pg_class_aclmask(RelationGetRelid(parent), owner, kNeeded, ACLMASK_ALL) == kNeeded &&
         may_use_schema(RelationGetNamespace(parent), owner) == ACLCHECK_OK &&
         may_use_schema(PG_CATALOG_NAMESPACE, owner) == ACLCHECK_OK &&
         std::ranges::all_of(std::span(reference.equalities, reference.size), may_compare);
}

// One foreign key's. Its pointers are good for one era.
class KeyCheck {
 public:
  KeyCheck(Oid constraint, const Reference& reference, Relation parent, Relation index,
           std::span<const KeyColumn> columns, MemoryContext context)
      : constraint_(constraint),
        sets_links_(reference.is_committed),
        parent_(parent),
        index_(index),
        locks_{reference.parent, reference.index},
        shared_(attach_index(index)),
        lookup_(index, shared_.entries, Finger::kNone, context),
        buffer_(context),
        child_columns_(memory_in(context)) {
    for (const KeyColumn& column : columns) {
      auto* function = array_in<FmgrInfo>(context, 1);
      fmgr_info_cxt(column.comparison, function, context);
      lookup_.add_column(function);
      child_columns_.push_back(column.of_child - 1);
    }
  }

  // False if the server has to check it.
  bool passes(Relation child, TupleTableSlot* row, Era era) {
    for (const int column : child_columns_) {
      if (slot_attisnull(row, column + 1)) return false;
    }
    if (locked_in_ != writer_generation()) {
      for (const Oid relation : locks_) LockRelationOid(relation, RowShareLock);
      locked_in_ = writer_generation();
    }
    if (era != Era::now() || shared_.partial || shared_.lags) return false;

    RelationIncrementReferenceCount(parent_);
    RelationIncrementReferenceCount(index_);
    look_ahead(child, version_at(row->tts_tid).row);
    for (size_t column = 0; column < child_columns_.size(); column++) {
      lookup_.set(column, row->tts_values[child_columns_[column]]);
    }
    const std::optional<RowId> parent = lock_parent();
    RelationDecrementReferenceCount(index_);
    RelationDecrementReferenceCount(parent_);
    if (parent && sets_links_) {
      if (links_ == nullptr) links_ = table_of(child).find_or_add_links(constraint_);
      if (links_ != nullptr) links_->set(version_at(row->tts_tid).row, *parent);
    }
    return parent.has_value();
  }

 private:
  // A statement that adds many rows puts them side by side, and their checks come in that order. So
  // the cache misses of the next few can be made to overlap.
  void look_ahead(Relation child, RowId row) {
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

  // Of whatever row has the slot. The key is good until the next call.
  bool peek_at_key(Relation child, const Partition& partition, SlotId slot) {
    // An enum's comparison would refuse the zeros of a slot that was never filled.
    if (partition.state_of(slot) != SlotState::kLive) return false;
    Value values[kMaxKeyColumns];
    const std::span columns(child_columns_.data(), child_columns_.size());
    const std::optional<size_t> size =
        copy_fields(partition, field_ref(partition, slot, columns[0]), columns, peeked_, values);
    if (!size || *size > sizeof peeked_) return false;
    for (size_t column = 0; column < columns.size(); column++) {
      if (values[column].is_null()) return false;
      const bool by_value = shape_of(RelationGetDescr(child), columns[column]).attbyval;
      lookup_.set(column, datum_of(values[column].data, values[column].size, by_value));
    }
    return true;
  }

  // Under READ COMMITTED the server would take a new snapshot. But a row that an older one sees,
  // and that can still be locked, is as good. The transaction's own changes all count.
  std::optional<RowId> lock_parent() {
    SnapshotData snapshot =
        *(IsolationUsesXactSnapshot() ? GetTransactionSnapshot() : GetActiveSnapshot());
    snapshot.curcid = GetCurrentCommandId(false) + 1;
    Handle pointers[kMostCandidates];
    const std::optional<Candidates> found = lookup_.find(pointers);
    if (!found) return std::nullopt;

    Writer& writer = locker_of(parent_);
    Viewer viewer(parent_, &snapshot, ReadLocks::kLockRows);
    for (const Handle pointer : std::span(pointers, found->count)) {
      const RowId row = tuple_pointer::row(pointer);
      Partition& partition = writer.table().need(writer.table().rows.partition(row.partition));
      if (viewer.read(partition, row.slot, buffer_) != Sight::kVisible) continue;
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
  // Those of a constraint that is rolled back would stay behind.
  bool sets_links_;
  Relation parent_;
  Relation index_;
  Oid locks_[2];
  uint64_t locked_in_ = 0;
  TableIndex& shared_;
  KeyLookup lookup_;
  RowBuffer buffer_;
  Vector<uint16_t> child_columns_;
  Links* links_ = nullptr;

  uint64_t last_row_ = 0;
  alignas(8) std::byte peeked_[256];
};

// This era's, by constraint. That of a constraint which only the server can check is null.
class KeyChecks {
 public:
  KeyCheck* find(Relation child, Oid constraint, Era era) {
    if (era != era_) {
      if (memory_ == nullptr) memory_ = new_context(CacheMemoryContext, "mmrel foreign keys");
      era_ = {};
      MemoryContextReset(memory_);
      known_ = make_in<Known>(memory_, memory_in(memory_));
      era_ = era;
    }
    if (const auto found = known_->find(constraint); found != known_->end()) return found->second;
    KeyCheck* made = make(child, constraint, era);
    if (era != Era::now()) return nullptr;
    known_->emplace(constraint, made);
    return made;
  }

 private:
  using Known = boost::container::flat_map<Oid, KeyCheck*, std::less<>,
                                           LocalAllocator<std::pair<Oid, KeyCheck*>>>;

  KeyCheck* make(Relation child, Oid constraint, Era era) const {
    const Reference reference(constraint);
    Relation parent = table_open(reference.parent, RowShareLock);
    Relation index = is_mmrel(parent) ? index_open(reference.index, RowShareLock) : nullptr;
    // An index that was built over rows with other keys in older versions is not for all snapshots.
    bool fits = index != nullptr && is_ttree(index) && !index->rd_index->indcheckxmin &&
                owner_may_run_query(reference, parent);
    KeyColumn columns[INDEX_MAX_KEYS];
    for (int column = 0; fits && column < reference.size; column++) {
      const std::optional<KeyColumn> key = key_column(reference, child, parent, index, column);
      fits = key.has_value();
      if (key) columns[column] = *key;
    }
    // Loading the index can run any code, and so end the era and empty this memory.
    if (fits) attach_index(index);
    KeyCheck* made = nullptr;
    if (fits && era == Era::now()) {
      made = make_in<KeyCheck>(memory_, constraint, reference, parent, index,
                               std::span(columns, reference.size), memory_);
    }
    if (index != nullptr) index_close(index, RowShareLock);
    table_close(parent, RowShareLock);
    return made;
  }

  Era era_;
  MemoryContext memory_ = nullptr;
  Known* known_ = nullptr;
};

KeyChecks key_checks;

// A serializable transaction needs the predicate locks of the server's query, and a read-only one
// may refuse it.
bool passes_directly(const TriggerData& event) {
  if (!settings().short_path || IsolationIsSerializable() || XactReadOnly ||
      others_check_rights() || !ActiveSnapshotSet() || !event.tg_trigger->tgisinternal ||
      !OidIsValid(event.tg_trigger->tgconstraint)) {
    return false;
  }
  TupleTableSlot* row =
      TRIGGER_FIRED_BY_UPDATE(event.tg_event) ? event.tg_newslot : event.tg_trigslot;
  // A row that has been changed or deleted since has another check, or needs none.
  if (!table_tuple_satisfies_snapshot(event.tg_relation, row, SnapshotSelf)) return true;
  const Era era = Era::now();
  KeyCheck* check = key_checks.find(event.tg_relation, event.tg_trigger->tgconstraint, era);
  return check != nullptr && check->passes(event.tg_relation, row, era);
}

Datum check_key(FunctionCallInfo call) {
  const auto* event = node_if<TriggerData>(call->context, T_TriggerData);
  if (event != nullptr && passes_directly(*event)) return PointerGetDatum(nullptr);
  const bool is_update = event != nullptr && TRIGGER_FIRED_BY_UPDATE(event->tg_event);
  return is_update ? RI_FKey_check_upd(call) : RI_FKey_check_ins(call);
}

// Invalid if the extension is too old to have it, or if its update may yet be rolled back.
Oid find_stand_in() {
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

std::span<Trigger> triggers_in(const TriggerDesc* triggers) {
  return triggers != nullptr ? std::span(triggers->triggers, triggers->numtriggers)
                             : std::span<Trigger>();
}

}  // namespace

MMREL_FUNCTION(mmrel_check_foreign_key) { return check_key(fcinfo); }

void take_over_key_checks(ResultRelInfo& result) {
  if (result.ri_TrigDesc == nullptr || !is_mmrel(result.ri_RelationDesc)) return;
  FmgrInfo* function = result.ri_TrigFunctions;
  for (const Trigger& trigger : triggers_in(result.ri_TrigDesc)) {
    if (RI_FKey_trigger_type(trigger.tgfoid) == RI_TRIGGER_FK) {
      fmgr_info_cxt(trigger.tgfoid, function, GetMemoryChunkContext(result.ri_TrigFunctions));
      function->fn_addr = check_key;
    }
    function++;
  }
}

void take_over_insert_checks(Relation table) {
  const auto is_stock_check = [](const Trigger& trigger) {
    return trigger.tgfoid == F_RI_FKEY_CHECK_INS;
  };
  if (std::ranges::none_of(triggers_in(table->trigdesc), is_stock_check) || !is_mmrel(table))
    return;
  const Oid stand_in = find_stand_in();
  if (!OidIsValid(stand_in)) return;
  for (Trigger& trigger : triggers_in(table->trigdesc)) {
    if (is_stock_check(trigger)) trigger.tgfoid = stand_in;
  }
}

}  // namespace mmrel
