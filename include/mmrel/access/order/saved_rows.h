// The part of a partly loaded index that is in its saved order.
//
// An entry of the order is valid only if its row predates the order and is live. The other entries
// are *holes*: their codes are still in order, but their keys are gone.
#pragma once

#include "mmrel/access/index/key_maker.h"
#include "mmrel/access/order/restore.h"
#include "mmrel/table/residency.h"
#include "mmrel/table/table.h"

namespace mmrel {

// Belongs to one process. It owns nothing but memory, so it needs no release.
class SavedRows {
 public:
  SavedRows(Relation index, TableIndex& shared, MemoryContext context)
      : order(TableFile::of(index), shared.order),
        index_(index),
        shared_(shared),
        context_(context) {}

  Table& table() const { return shared_.table; }

  // Whether this slot's entry is to be taken from the order, and not from the entries in memory.
  // This loads nothing.
  bool covers(RowId row) const {
    const Partition* partition = table().rows.find(row.partition);
    return partition != nullptr && partition->predates(row.slot, shared_.order.root.sequence);
  }

  // These two load the row's partition, and return false for a hole. They test `covers` again
  // afterwards: a slot that is still covered has held the same row all along.
  bool has(RowId row) { return covers(row) && locate(row) && covers(row); }
  bool read_key(RowId row, KeyBuffer& key) {
    return covers(row) && read_any_key(row, key) && has(row);
  }
  // Reads the key of the live row in the slot, whether or not the order covers it.
  bool read_any_key(RowId row, KeyBuffer& key);

  // Calls visit(row) for each row with this code that the order covers, once the row's partition is
  // in memory. Stops and returns false if `visit` returns false.
  template <typename Visit>
  bool for_each_with(uint64_t code, Visit visit) {
    list_rows_with(code);
    for (std::span rest(listed_.data(), listed_.size()); !rest.empty();) {
      const size_t count = await_rows(
          table(), rest.first(std::min(rest.size(), kMaxRowsPerRequest)), RowOrder::kAny);
      if (!std::ranges::all_of(rest.first(count), visit)) return false;
      rest = rest.subspan(count);
    }
    return true;
  }

  // If the order could not be read, loads the index fully and returns true. The caller then has to
  // repeat its search in memory.
  bool fall_back_if_damaged();

  // The most rows that are worth requesting at once.
  static constexpr size_t kMaxRowsPerRequest = 16384;

  OrderReader order;

 private:
  std::optional<KeyRef> locate(RowId row);
  bool evaluate(RowId row, KeyBuffer& key);
  void list_rows_with(uint64_t code);

  Relation index_;
  TableIndex& shared_;
  MemoryContext context_;
  RowKeys* keys_ = nullptr;
  Vector<RowId> listed_{memory_in(context_)};
};

// Returns use(saved). `saved` is null unless the index has to stay partly loaded.
template <typename Use>
bool with_saved_rows(Relation index, TableIndex& shared, Use use) {
  MemoryContext context = nullptr;
  SavedRows* saved = nullptr;
  if (shared.is_partly_loaded && !try_to_finish_loading(index, shared)) [[unlikely]] {
    context = new_context(CurrentMemoryContext, "mmrel saved rows");
    saved = make_in<SavedRows>(context, index, shared, context);
  }
  const bool result = use(saved);
  if (context != nullptr) MemoryContextDelete(context);
  return result;
}

}  // namespace mmrel
