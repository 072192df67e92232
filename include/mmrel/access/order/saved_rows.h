// The part of a partial index that is in its saved order.
//
// An entry there counts only if its row predates the order and is live. The others are *holes*:
// their codes are still in order, but their keys are gone.
#pragma once

#include "mmrel/access/index/key_maker.h"
#include "mmrel/access/order/restore.h"
#include "mmrel/txn/table.h"

namespace mmrel {

// Belongs to one process, and holds nothing but memory.
class SavedRows {
 public:
  SavedRows(Relation index, TableIndex& shared, MemoryContext context)
      : order(TableFile::of(index), shared.order),
        index_(index),
        shared_(shared),
        context_(context) {}

  Table& table() const { return shared_.table; }

  // Whether the order answers for this slot, and not the entries in memory. It loads nothing.
  bool covers(RowId row) const {
    const Partition* partition = table().rows.find(row.partition);
    return partition != nullptr && partition->predates(row.slot, shared_.order.root.sequence);
  }

  // These recover the row's partition, and are false for a hole.
  // A slot that is still covered afterwards has had the same row all along.
  bool has(RowId row) { return covers(row) && locate(row) && covers(row); }
  bool read_key(RowId row, KeyBuffer& key) {
    return covers(row) && read_any_key(row, key) && has(row);
  }
  // Of whatever live row has the slot.
  bool read_any_key(RowId row, KeyBuffer& key);

  // Calls visit(row) for each row with this code that the order covers, once its partition is in
  // memory, until it returns false. Returns whether it never did.
  template <typename Visit>
  bool for_each_with(uint64_t code, Visit visit) {
    list_rows_with(code);
    for (std::span rest(listed_.data(), listed_.size()); !rest.empty();) {
      const size_t count =
          table().await(rest.first(std::min(rest.size(), kMostAwaited)), RowOrder::kAny);
      if (!std::ranges::all_of(rest.first(count), visit)) return false;
      rest = rest.subspan(count);
    }
    return true;
  }

  // True if the order could not be read. This then makes the index whole, and the caller has to
  // start over in memory.
  bool gives_up();

  // The most rows that are worth requesting at once.
  static constexpr size_t kMostAwaited = 16384;

  OrderReader order;

 private:
  std::optional<FieldRef> locate(RowId row);
  bool evaluate(RowId row, KeyBuffer& key);
  void list_rows_with(uint64_t code);

  Relation index_;
  TableIndex& shared_;
  MemoryContext context_;
  RowKeys* keys_ = nullptr;
  Vector<RowId> listed_{memory_in(context_)};
};

// Returns use(saved rows), which are null unless the index has to stay partial.
template <typename Use>
bool with_saved_rows(Relation index, TableIndex& shared, Use use) {
  MemoryContext context = nullptr;
  SavedRows* saved = nullptr;
  if (shared.partial && !try_to_make_whole(index, shared)) [[unlikely]] {
    context = new_context(CurrentMemoryContext, "mmrel saved rows");
    saved = make_in<SavedRows>(context, index, shared, context);
  }
  const bool result = use(saved);
  if (context != nullptr) MemoryContextDelete(context);
  return result;
}

}  // namespace mmrel
