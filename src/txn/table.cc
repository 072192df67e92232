#include "mmrel/txn/table.h"

#include "mmrel/pg/horizon.h"
#include "mmrel/pg/settings.h"
#include "mmrel/recovery/load.h"
#include "mmrel/recovery/open.h"
#include "mmrel/recovery/requests.h"
#include "mmrel/recovery/restarts.h"
#include "mmrel/txn/quotas.h"
#include "mmrel/txn/registry.h"

namespace mmrel {

TableIndex::TableIndex(IndexKey index, const ColumnSet& used, Table& of, const KeySource& source,
                       Structure structure, Handover handover)
    : table(of), key(index), columns(used), entries(of.rows, source, structure, handover) {}

Table::Table(Arena& arena, Relation relation)
    : StoredTable(arena),
      key(FileKey::of(relation)),
      file(TableFile::of(relation)),
      relation_oid(RelationGetRelid(relation)) {
  lasting = !RelationUsesLocalBuffers(relation) && !has_new_file(relation);
  initialize_lock(sweep_lock);
  file.needs_wal = file.permanent;
  if (RelationUsesLocalBuffers(relation)) openness = Openness::kRows;
}

Table::~Table() {
  stop_charging(account);
  while (indexes_ != nullptr) account.destroy(std::exchange(indexes_, indexes_->next));
  while (links_ != nullptr) account.destroy(std::exchange(links_, links_->next));
}

// Others' requests are served between the steps.
void Table::recover_all() {
  constexpr size_t kPartitionsAtOnce = 1024;
  while (demand.partitions > 0) {
    demand.load_gate.hold([&] { load_step(file, *this, kPartitionsAtOnce); });
    wake_requesters(*this);
  }
}

[[gnu::noinline]] void Table::recover(PartitionId id) {
  RowId row = {id, {}};
  await({&row, 1}, RowOrder::kKept);
}

size_t Table::await(std::span<RowId> coming, RowOrder order) {
  constexpr uint64_t kHeatOfDemand = 1000000;
  const auto is_resident = [&](RowId row) { return !rows.partition(row.partition).absent(); };
  const auto count_resident = [&] {
    const auto end = order == RowOrder::kKept
                         ? std::find_if_not(coming.begin(), coming.end(), is_resident)
                         : std::partition(coming.begin(), coming.end(), is_resident);
    return static_cast<size_t>(end - coming.begin());
  };
  const size_t resident = count_resident();
  if (resident == coming.size()) return resident;

  PartitionId wanted[kMostRequested] = {coming[resident].partition};
  size_t count = 1;
  for (const RowId row : coming.subspan(resident)) {
    if (count == kMostRequested || !settings().shared_scans) break;
    if (row.partition != wanted[count - 1] && !is_resident(row)) wanted[count++] = row.partition;
  }
  if (settings().shared_scans) post_request(file, *this, {wanted, count});
  if (count > 1) wake_processor();
  if (resident > 0) return resident;

  demand.heat += kHeatOfDemand;
  if (settings().shared_scans) {
    await_request(file, *this, order == RowOrder::kKept ? Awaited::kFirst : Awaited::kAny);
  } else {
    demand.load_gate.hold([&] { recover_requested(file, *this, {wanted, 1}); });
    wake_requesters(*this);
  }
  return count_resident();
}

// A table that only its own transaction sees has a horizon of its own.
void Table::note_pruned(Xid horizon) {
  Xid noted = pruned_horizon_;
  while (lasting && (!TransactionIdIsValid(noted) || precedes(noted, horizon)) &&
         !pruned_horizon_.compare_exchange_weak(noted, horizon)) {
  }
}

// The horizon counts as announced only once it is in the WAL, so nobody else goes ahead of it.
void Table::announce(News news) {
  Xid horizon = pruned_horizon_;
  const bool is_news =
      TransactionIdIsValid(horizon) && (news != News::kPruned || horizon != announced_horizon_);
  if (!lasting || !file.permanent || (!is_news && news != News::kSwept)) return;
  log_notice(news, file.locator, horizon);
  announced_horizon_ = horizon;
  if (news != News::kPruned) pruned_horizon_.compare_exchange_strong(horizon, InvalidTransactionId);
}

// Loading has forgotten the old versions in the log.
void Table::start_writing(Relation relation) {
  if (is_written_ || key.is_temporary()) return;
  const Xid horizon = horizon_of(relation);
  const TableFile own_file = TableFile::of(relation);
  sort_gate.hold([&] {
    if (is_written_) return;
    open_file(own_file, *this);
    raise_format_version(own_file, *this);
    if (file.permanent && XLogStandbyInfoActive() && end_of_log(*this) > 0) {
      if (backlog.log_bytes > 0) note_pruned(horizon);
      announce(News::kPruned);
      log_restart(own_file, *this);
    }
    is_written_ = true;
  });
}

void Table::add_index(TableIndex& index) {
  index.serial = IndexSerial{advance_epoch()};
  LWLockAcquire(&sweep_lock, LW_EXCLUSIVE);
  {
    const std::lock_guard guard(index_latch_);
    index.next = std::exchange(indexes_, &index);
  }
  LWLockRelease(&sweep_lock);
}

void Table::mark_built(TableIndex& index) {
  const std::lock_guard guard(index_latch_);
  index.built = true;
}

bool Table::mark_built_unless_rivalled(TableIndex& index) {
  const std::lock_guard guard(index_latch_);
  index.built = built_index(index.key) == nullptr;
  return index.built;
}

TableIndex* Table::find_built_index(IndexKey wanted) {
  const std::lock_guard guard(index_latch_);
  return built_index(wanted);
}

void Table::merge_into(TableIndex& index, Work work) {
  LWLockAcquire(&sweep_lock, LW_EXCLUSIVE);
  index.is_merging = true;
  LWLockRelease(&sweep_lock);
  const auto merge = [&] { in_new_context("mmrel index merge", work); };
  on_failure([&] { with_progress(index.progress, merge); }, [&] { index.is_merging = false; });
  index.is_merging = false;
}

TableIndex* Table::first_built(Oid oid) const {
  TableIndex* index = indexes_;
  while (index != nullptr && !(index->key.oid == oid && index->built)) index = index->next;
  return index;
}

TableIndex* Table::built_index(IndexKey wanted) const {
  TableIndex* index = indexes_;
  while (index != nullptr && !(index->key == wanted && index->built)) index = index->next;
  return index;
}

void Table::drop_index(IndexSerial serial) {
  TableIndex* unlisted = nullptr;
  LWLockAcquire(&sweep_lock, LW_EXCLUSIVE);
  {
    const std::lock_guard guard(index_latch_);
    TableIndex** link = &indexes_;
    while (*link != nullptr && (*link)->serial != serial) link = &(*link)->next;
    if (*link != nullptr) unlisted = std::exchange(*link, (*link)->next);
  }
  LWLockRelease(&sweep_lock);
  if (unlisted == nullptr) return;
  advance_epoch();
  account.destroy(unlisted);
}

void Table::drop_built_indexes(Oid oid) {
  for (std::optional<IndexSerial> serial;; serial.reset()) {
    with_built_index(oid, [&](const TableIndex& index) { serial = index.serial; });
    if (!serial) return;
    drop_index(*serial);
  }
}

void Table::retire_key_set(KeySetId id) {
  // If the rows are not open, this keeps the set from being loaded.
  if (KeySet* set = rows.declare_key_set({id, {}})) set->retire();
  wake_processor();
}

TableLinks*& Table::place_of_links(Oid constraint) {
  TableLinks** place = &links_;
  while (*place != nullptr && (*place)->constraint != constraint) place = &(*place)->next;
  return *place;
}

Links* Table::find_links(Oid constraint) {
  const std::lock_guard guard(index_latch_);
  TableLinks* found = place_of_links(constraint);
  return found != nullptr ? &found->links : nullptr;
}

Links* Table::find_or_add_links(Oid constraint) {
  const std::lock_guard guard(index_latch_);
  TableLinks*& place = place_of_links(constraint);
  if (place == nullptr) place = account.create<TableLinks>(Urgency::kGrowth, constraint, rows);
  return place != nullptr ? &place->links : nullptr;
}

size_t Table::link_bytes() {
  const std::lock_guard guard(index_latch_);
  size_t bytes = 0;
  for (const TableLinks* each = links_; each != nullptr; each = each->next)
    bytes += each->links.bytes();
  return bytes;
}

void Table::drop_links(Oid constraint) {
  advance_epoch();
  const std::lock_guard guard(index_latch_);
  TableLinks*& place = place_of_links(constraint);
  if (place != nullptr) account.destroy(std::exchange(place, place->next));
}

}  // namespace mmrel
