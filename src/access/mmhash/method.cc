#include "mmrel/access/mmhash/method.h"

#include "mmrel/access/attach.h"
#include "mmrel/access/index/native.h"
#include "mmrel/query/costs.h"

extern "C" {
#include "access/hash.h"
}

namespace mmrel {
namespace {

// Counts on when its room is used up, since it cannot allocate under a latch.
class EntryLister final : public EntryFilter {
 public:
  EntryLister(const RowIndex& entries, std::span<HashEntry> room)
      : entries_(entries), room_(room) {}

  uint64_t choose(std::span<const FieldRef> refs) override {
    for (const FieldRef ref : refs) {
      if (count < room_.size()) room_[count] = {entries_.row_of(ref), ref};
      count++;
    }
    return 0;
  }

  size_t count = 0;

 private:
  const RowIndex& entries_;
  std::span<HashEntry> room_;
};

// Only a concurrent build asks, for the rows that have an entry.
IndexBulkDeleteResult* report_rows(IndexVacuumInfo* info, IndexBulkDeleteResult* result,
                                   IndexBulkDeleteCallback report, void* state) {
  for (const HashEntry& entry : list_entries(entries_of(info->index))) {
    CHECK_FOR_INTERRUPTS();
    ItemPointerData tid = tid_of({entry.row});
    report(&tid, state);
  }
  return result;
}

}  // namespace

std::span<HashEntry> list_entries(RowIndex& entries) {
  const Segment::Usage usage = entries.rows().usage();
  for (size_t room = usage.rows() + kMaxSlots;; room *= 2) {
    auto* listed = array_in<HashEntry>(CurrentMemoryContext, room);
    EntryLister lister(entries, {listed, room});
    entries.offer_all(lister);
    if (lister.count <= room) return {listed, lister.count};
    pfree(listed);
  }
}

MMREL_FUNCTION(mmrel_mmhash_handler) {
  IndexAmRoutine& routine = *make_in<IndexAmRoutine>(CurrentMemoryContext, native_routine());
  routine.amstrategies = HTMaxStrategyNumber;
  routine.amsupport = HASHNProcs;
  routine.amoptsprocnum = HASHOPTIONS_PROC;
  routine.amkeytype = INT4OID;
#if MMREL_SINCE_18
  routine.amcanhash = true;
  routine.amtranslatestrategy = hashtranslatestrategy;
  routine.amtranslatecmptype = hashtranslatecmptype;
#endif
  routine.amoptions = hashoptions;
  routine.amvalidate = hashvalidate;
  routine.amcostestimate = estimate_mmhash_cost;
  routine.ambulkdelete = report_rows;
  add_mmhash_insert_callbacks(routine);
  add_mmhash_scan_callbacks(routine);
  return PointerGetDatum(&routine);
}

}  // namespace mmrel
