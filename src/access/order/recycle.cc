#include "mmrel/access/order/recycle.h"

#include "mmrel/access/attach.h"
#include "mmrel/access/index/computed.h"
#include "mmrel/access/index/native.h"
#include "mmrel/access/order/bulk_inserter.h"
#include "mmrel/access/order/heap_order.h"
#include "mmrel/access/order/move_links.h"
#include "mmrel/access/order/save.h"
#include "mmrel/access/table/method.h"
#include "mmrel/pg/relations.h"
#include "mmrel/pg/settings.h"
#include "mmrel/table/registry.h"

extern "C" {
#include "access/hash.h"
#include "access/nbtree.h"
#include "access/relation.h"
#include "storage/lmgr.h"
}

namespace mmrel {

struct OldOrder {
  IndexKey index;
  // A btree's rows, translated. Empty for a native index, whose old entries are still in memory.
  Vector<uint64_t> rows;
};

// What is kept of a rewrite until its indexes are built. It has its own memory context.
struct RewriteState {
  RewriteState(Relation target_relation, MemoryContext memory)
      : target(FileKey::of(target_relation)),
        translation(bulk_memory_in(memory)),
        orders(memory_in(memory)) {}

  FileKey target;
  std::optional<FileKey> source;  // nothing if the source is a heap
  Sortedness sortedness = Sortedness::kInOrder;
  Translation translation;
  Vector<OldOrder> orders;
  MemoryContextCallback on_deletion{};
};

namespace {

RewriteState* last_rewrite = nullptr;

void forget_rewrite() {
  if (last_rewrite != nullptr) MemoryContextDelete(GetMemoryChunkContext(last_rewrite));
}

RewriteState& new_rewrite(Relation target) {
  MemoryContext context = new_context(CurTransactionContext, "mmrel recycling");
  auto* rewrite = make_in<RewriteState>(context, target, context);
  rewrite->on_deletion.arg = rewrite;
  rewrite->on_deletion.func = [](void* deleted) {
    if (last_rewrite == deleted) last_rewrite = nullptr;
  };
  MemoryContextRegisterResetCallback(context, &rewrite->on_deletion);
  return *rewrite;
}

// A rewrite becomes the last one only while it runs no user's function, since such a function could
// rewrite another table.
void remember_rewrite(RewriteState& rewrite) {
  forget_rewrite();
  last_rewrite = &rewrite;
}

// Lists the entries of an index that nobody is changing.
std::span<OrderEntry> list_order(RowIndex& entries) {
  const size_t room = entries.rows().usage().rows();
  OrderEntry* listed =
      LocalAllocator<OrderEntry>(bulk_memory_in(CurrentMemoryContext)).allocate(room);
  const size_t count = entries.list({listed, room});
  assert(count <= room);
  return {listed, count};
}

void add_translated(const OpenIndex& open, RowIndex& old, const RewriteState& rewrite,
                    BulkInserter& inserter, size_t rows) {
  const NativeMethod& method = *native_method_of(open.index);
  RowIndex& entries = open.entries;
  Vector<std::byte> dictionary(memory_in(CurrentMemoryContext));
  old.dictionary().save(dictionary);
  if (!entries.dictionary().restore({dictionary.data(), dictionary.size()}))
    fail_out_of_memory(open.table);
  method.reserve(entries, std::min(method.count_for_reserve(old), rows));
  // A row that was not copied gets the number kNotCopied, which the inserter skips.
  const std::span<OrderEntry> listed = list_order(old);
  for (OrderEntry& entry : listed) {
    entry.row = rewrite.translation.find(entry.row / kRowsPerBlock, entry.row % kRowsPerBlock);
  }
  inserter.add(listed, rewrite.sortedness);
  inserter.flush(rewrite.sortedness);
}

// Whether the old order can be reused. It cannot if it depends on a user's function, because users
// rewrite a table to renew an index after replacing such a function.
bool has_reusable_order(Relation index) {
  for (AttrNumber key = 1; key <= IndexRelationGetNumberOfKeyAttributes(index); key++) {
    static_assert(BTORDER_PROC == HASHSTANDARD_PROC);
    if (index_getprocid(index, key, BTORDER_PROC) >= FirstNormalObjectId) return false;
  }
  return index->rd_index->indisvalid && !is_computed(index);
}

// Whether a list with so many bytes for each row keeps within maintenance_work_mem. If it does not,
// the index is sorted anew, with a temporary file.
bool may_list(const Segment& rows, size_t bytes_per_row) {
  return rows.usage().rows() * bytes_per_row <= bytes_for_items();
}

// Whether reading a heap's index beats sorting. A hash index needs no sort, and sorting the
// prefixes of numbers is faster than reading a btree. An index that the same command has recreated
// is still empty.
bool is_worth_reading(Relation index) {
  bool has_only_numbers = true;
  for (int key = 0; key < IndexRelationGetNumberOfKeyAttributes(index); key++) {
    has_only_numbers = has_only_numbers && shape_of(RelationGetDescr(index), key).attbyval;
  }
  return index->rd_rel->relam == BTREE_AM_OID && has_reusable_order(index) && !has_only_numbers &&
         RelationGetNumberOfBlocks(index) > 0;
}

}  // namespace

// To recycle an index that is not in memory, it is worth loading it from a saved order, but not
// building it by a sort.
Relocation::Relocation(Relation source, Relation target, RowOrder order)
    : source_(source),
      target_(target),
      rewrite_(new_rewrite(target)),
      targets_(bulk_memory_in(CurrentMemoryContext)),
      keeps_order_(order == RowOrder::kKept) {
  assert(CheckRelationLockedByMe(source, AccessExclusiveLock, true));
  const size_t partitions = keeps_order_ ? 1 : table_of(source).rows.partition_count();
  if (partitions * kMaxSlots * sizeof(uint64_t) > bytes_for_items()) return;
  targets_.assign(partitions * kMaxSlots, Translation::kNotCopied);
  rewrite_.source = FileKey::of(source);
  const LocalMemory memory = memory_in(GetMemoryChunkContext(&rewrite_));
  for_each_index_of(source, [&](Relation index) {
    Table& table = table_of(source);
    if (settings().recycle_indexes && native_method_of(index) != nullptr &&
        has_reusable_order(index) && may_list(table.rows, sizeof(OrderEntry)) &&
        (table.indexes.find_built(IndexKey::of(index)) != nullptr ||
         find_saved_order(source, index, table))) {
      entries_of(index);
      rewrite_.orders.push_back({IndexKey::of(index), Vector<uint64_t>(memory)});
    }
  });
}

void Relocation::start_partition(PartitionId id) {
  assert((RowId{id, {}}.number() > first_));
  translate_noted();
  std::ranges::fill(targets_, Translation::kNotCopied);
  first_ = RowId{id, {}}.number();
}

void Relocation::translate_noted() {
  for (size_t start = 0; start < targets_.size(); start += kRowsPerBlock) {
    rewrite_.translation.add_page((first_ + start) / kRowsPerBlock,
                                  {targets_.data() + start, kRowsPerBlock});
  }
}

void Relocation::finish() {
  translate_noted();
  rewrite_.sortedness = keeps_order_ ? Sortedness::kInOrder : Sortedness::kCodesInOrder;
  if (!targets_.empty()) move_links(source_, table_of(target_), rewrite_.translation);
  remember_rewrite(rewrite_);
  if (rewrite_.orders.empty()) forget_rewrite();
}

void note_rewritten(Relation target) {
  if (!OidIsValid(target->rd_rel->relrewrite) || !settings().recycle_indexes) return;
  Relation source = relation_open(target->rd_rel->relrewrite, NoLock);
  if (source->rd_tableam == GetHeapamTableAmRoutine()) {
    remember_rewrite(new_rewrite(target));
    const LocalMemory memory = bulk_memory_in(GetMemoryChunkContext(last_rewrite));
    for_each_index_of(source, [&](Relation index) {
      const Segment& rows = table_of(target).rows;
      // The lists of all indexes are in memory at once, and beside them the items of one.
      const size_t lists = last_rewrite->orders.size() + 1;
      if (!is_worth_reading(index) || !may_list(rows, lists * sizeof(uint64_t) + sizeof(BuildItem)))
        return;
      if (last_rewrite->orders.empty()) translate_heap(source, rows, last_rewrite->translation);
      last_rewrite->orders.push_back({IndexKey::of(index), Vector<uint64_t>(memory)});
      last_rewrite->orders.back().rows.reserve(rows.usage().live_rows);
      list_btree(source, index, last_rewrite->translation, last_rewrite->orders.back().rows);
    });
    if (last_rewrite->orders.empty()) forget_rewrite();
  }
  relation_close(source, NoLock);
}

std::optional<IndexBuildResult> recycle(Relation relation, Relation index, IndexInfo* info,
                                        TableIndex& created) {
  assert(!created.built);
  if (last_rewrite == nullptr || last_rewrite->target != FileKey::of(relation)) return std::nullopt;
  Vector<OldOrder>& orders = last_rewrite->orders;
  const auto order = std::ranges::find(orders, RelationGetRelid(index),
                                       [](const OldOrder& old) { return old.index.oid; });
  if (order == orders.end()) return std::nullopt;
  // Each order is used only once, since the table may change before the index is next built.
  const OldOrder old = std::move(*order);
  orders.erase(order);
  const bool is_last = orders.empty();
  // Detach the state during the build, since an index's functions could rewrite another table.
  RewriteState& rewrite = *std::exchange(last_rewrite, nullptr);

  Table& table = created.table;
  prepare_for_build(relation, index, info);
  RowSet rows = members_of(created, Age::kAny);
  BulkInserter inserter(relation, index, info, created.entries, rows);
  if (rewrite.source) {
    add_translated({relation, index, created.entries},
                   find_table(*rewrite.source)->indexes.find_built(old.index)->entries, rewrite,
                   inserter, rows.size());
  }
  const size_t translated = inserter.added() + old.rows.size();
  inserter.add_rest({old.rows.data(), old.rows.size()});

  created.built_from = BuildSource::kRecycled;
  created.patched_rows = inserter.added() - std::min(translated, inserter.added());
  created.translation_bytes = rewrite.translation.bytes();
  remember_rewrite(rewrite);
  // After the last index, the state is freed with the build's memory context.
  if (is_last) MemoryContextSetParent(GetMemoryChunkContext(last_rewrite), CurrentMemoryContext);
  return IndexBuildResult{static_cast<double>(table.rows.usage().live_rows),
                          static_cast<double>(inserter.added())};
}

}  // namespace mmrel
