#include "mmrel/admin/verify_index.h"

#include "mmrel/access/attach.h"
#include "mmrel/access/index/native.h"
#include "mmrel/storage/row.h"

namespace mmrel {
namespace {

[[noreturn]] void fail_index(Relation index, const char* fault) {
  ereport(ERROR, errcode(ERRCODE_INDEX_CORRUPTED),
          errmsg("%s index \"%s\" is damaged", native_method_of(index)->name,
                 RelationGetRelationName(index)),
          errdetail("The check found that %s.", fault), errhint("REINDEX the index."));
}

// Counts the entries of rows that no transaction has deleted or moved. Other rows cannot be
// counted, because readers may prune them at any time.
class EntryCounter final : public EntryFilter {
 public:
  explicit EntryCounter(const RowIndex& entries) : entries_(entries) {}

  uint64_t choose(std::span<const KeyRef> refs) override {
    for (const KeyRef ref : refs) {
      const RowId row = entries_.row_of(ref);
      Partition* partition = entries_.rows().find(row.partition);
      if (partition == nullptr) {
        dangling++;
        continue;
      }
      const PartitionGuard guard(*partition);
      if (index_of(row.slot) >= partition->slot_count() ||
          partition->state_of(row.slot) == SlotState::kFree) {
        dangling++;
      } else if (const Row found(guard, row.slot); found.live() && !found.header().ended) {
        current++;
      }
    }
    return 0;
  }

  size_t current = 0;
  size_t dangling = 0;

 private:
  const RowIndex& entries_;
};

}  // namespace

void verify_index(Relation relation, Relation index) {
  assert(CheckRelationLockedByMe(relation, ShareLock, true));
  assert(native_method_of(index) != nullptr);
  RowIndex& entries = entries_of(index);
  if (const char* fault = entries.verify()) fail_index(index, fault);
  std::optional<size_t> rows;
  in_new_context("mmrel verify", [&] {
    rows = native_method_of(index)->find_all_rows({relation, index, entries});
  });
  if (!rows) fail_index(index, "a row has no entry where its key belongs");

  EntryCounter counter(entries);
  entries.offer_all(counter);
  if (counter.dangling > 0) fail_index(index, "an entry points at a free slot");
  if (counter.current != *rows) fail_index(index, "it has more entries than there are rows");
}

}  // namespace mmrel
