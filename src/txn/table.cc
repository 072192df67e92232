#include "mmrel/txn/table.h"

#include "mmrel/recovery/load.h"
#include "mmrel/txn/registry.h"

namespace mmrel {

Table::Table(Arena& arena, Relation relation)
    : StoredTable(arena),
      key(FileKey::of(relation)),
      file(TableFile::of(relation)),
      lasting(!RelationUsesLocalBuffers(relation) && !has_new_file(relation)) {
  initialize_lock(sweep_lock);
  file.needs_wal = file.permanent;
  if (RelationUsesLocalBuffers(relation)) openness = Openness::kRows;
}

Table::~Table() {
  while (indexes_ != nullptr) rows.arena().destroy(std::exchange(indexes_, indexes_->next));
  while (links_ != nullptr) rows.arena().destroy(std::exchange(links_, links_->next));
}

[[gnu::noinline]] void Table::recover(Relation relation, size_t first, size_t count) {
  constexpr uint64_t kHeatOfDemand = 1000000;
  if (demand.partitions == 0) return;
  demand.heat += kHeatOfDemand;
  demand.load_gate.hold([&] { recover_partitions(TableFile::of(relation), *this, first, count); });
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
  index.built = first_built(index.oid) == nullptr;
  return index.built;
}

TableIndex* Table::find_built_index(Oid oid) {
  const std::lock_guard guard(index_latch_);
  return first_built(oid);
}

TableIndex* Table::first_built(Oid oid) const {
  TableIndex* index = indexes_;
  while (index != nullptr && !(index->oid == oid && index->built)) index = index->next;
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
  rows.arena().destroy(unlisted);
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
  if (place == nullptr) place = rows.arena().create<TableLinks>(Urgency::kGrowth, constraint, rows);
  return place != nullptr ? &place->links : nullptr;
}

void Table::drop_links(Oid constraint) {
  advance_epoch();
  const std::lock_guard guard(index_latch_);
  TableLinks*& place = place_of_links(constraint);
  if (place != nullptr) rows.arena().destroy(std::exchange(place, place->next));
}

}  // namespace mmrel
