#include "mmrel/table/index_list.h"

#include "mmrel/table/registry.h"

namespace mmrel {

TableIndex::TableIndex(IndexKey index, const ColumnSet& used, Table& of, const KeySource& source,
                       Structure structure, KeyMoveCallback key_move_callback)
    : table(of),
      key(index),
      columns(used),
      entries(of.rows, source, structure, key_move_callback) {}

IndexList::~IndexList() {
  while (first_ != nullptr) account_.destroy(std::exchange(first_, first_->next));
}

void IndexList::add(TableIndex& index) {
  assert(!index.built && &index.table.indexes == this);
  sweep_lock_.acquire();
  index.serial = IndexSerial{advance_epoch(index.table.key)};
  {
    const std::lock_guard guard(latch_);
    index.next = std::exchange(first_, &index);
  }
  sweep_lock_.release();
}

void IndexList::mark_built(TableIndex& index) {
  assert(&index.table.indexes == this);
  const std::lock_guard guard(latch_);
  index.built = true;
}

bool IndexList::mark_built_if_first(TableIndex& index) {
  assert(!index.built && &index.table.indexes == this);
  const std::lock_guard guard(latch_);
  index.built = built_index(index.key) == nullptr;
  return index.built;
}

TableIndex* IndexList::find_built(IndexKey wanted) {
  const std::lock_guard guard(latch_);
  return built_index(wanted);
}

void IndexList::merge_into(TableIndex& index, Work work) {
  assert(index.built && index.merge_gate.is_held());
  sweep_lock_.acquire();
  index.is_merging = true;
  sweep_lock_.release();
  const auto merge = [&] { in_new_context("mmrel index merge", work); };
  on_failure([&] { with_progress(index.progress, merge); }, [&] { index.is_merging = false; });
  index.is_merging = false;
}

// The list is in descending order of serials.
TableIndex* IndexList::pin_first_after(IndexSerial serial) {
  const std::lock_guard guard(latch_);
  TableIndex* found = nullptr;
  for (TableIndex* index = first_; index != nullptr && index->serial > serial; index = index->next)
    found = index;
  if (found != nullptr) found->pins++;
  return found;
}

TableIndex* IndexList::first_built(Oid oid) const {
  assert(latch_.is_held());
  TableIndex* index = first_;
  while (index != nullptr && !(index->key.oid == oid && index->built)) index = index->next;
  return index;
}

TableIndex* IndexList::built_index(IndexKey wanted) const {
  assert(latch_.is_held());
  TableIndex* index = first_;
  while (index != nullptr && !(index->key == wanted && index->built)) index = index->next;
  return index;
}

void IndexList::drop(IndexSerial serial) {
  TableIndex* unlisted = nullptr;
  sweep_lock_.acquire();
  {
    const std::lock_guard guard(latch_);
    TableIndex** link = &first_;
    while (*link != nullptr && (*link)->serial != serial) link = &(*link)->next;
    if (*link != nullptr) unlisted = std::exchange(*link, (*link)->next);
  }
  sweep_lock_.release();
  if (unlisted == nullptr) return;
  advance_epoch(unlisted->table.key);
  for (Backoff backoff; unlisted->pins > 0;) backoff.pause();
  account_.destroy(unlisted);
}

void IndexList::drop_built(Oid oid) {
  for (std::optional<IndexSerial> serial;; serial.reset()) {
    with_built(oid, [&](const TableIndex& index) { serial = index.serial; });
    if (!serial) return;
    drop(*serial);
  }
}

void IndexList::drop_all() {
  while (first_ != nullptr) drop(first_->serial);
}

}  // namespace mmrel
