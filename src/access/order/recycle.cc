#include "mmrel/access/order/recycle.h"

#include "mmrel/access/attach.h"
#include "mmrel/access/index/computed.h"
#include "mmrel/access/index/native.h"
#include "mmrel/access/mmhash/method.h"
#include "mmrel/access/order/feeder.h"
#include "mmrel/access/order/heap_order.h"
#include "mmrel/access/order/save.h"
#include "mmrel/access/table/method.h"
#include "mmrel/pg/relations.h"
#include "mmrel/pg/settings.h"
#include "mmrel/txn/registry.h"

extern "C" {
#include "access/hash.h"
#include "access/nbtree.h"
#include "access/relation.h"
#include "catalog/pg_trigger.h"
#include "commands/trigger.h"
}

namespace mmrel {
namespace {

struct OldOrder {
  IndexKey index;
  // A btree's rows, translated. A native index is still in memory.
  Vector<uint64_t> rows;
};

// The last rewrite, until its indexes are built. It has a memory context of its own.
struct Rewritten {
  Rewritten(Relation target_relation, MemoryContext memory)
      : target(FileKey::of(target_relation)),
        translation(bulk_memory_in(memory)),
        orders(memory_in(memory)) {}

  FileKey target;
  std::optional<FileKey> source;  // unless it is a heap
  Trust trust = Trust::kInOrder;
  Translation translation;
  Vector<OldOrder> orders;
  MemoryContextCallback on_deletion{};
};

Rewritten* rewritten = nullptr;

void forget_rewrite() {
  if (rewritten != nullptr) MemoryContextDelete(GetMemoryChunkContext(rewritten));
}

MemoryContext remember_rewrite(Relation target) {
  forget_rewrite();
  MemoryContext context = new_context(CurTransactionContext, "mmrel recycling");
  rewritten = make_in<Rewritten>(context, target, context);
  rewritten->on_deletion.arg = rewritten;
  rewritten->on_deletion.func = [](void* deleted) {
    if (rewritten == deleted) rewritten = nullptr;
  };
  MemoryContextRegisterResetCallback(context, &rewritten->on_deletion);
  return context;
}

std::optional<RowId> translate(const Translation& translation, RowId row) {
  const uint64_t found = translation.find(block_of(row), row.number() % kRowsPerBlock);
  return found != Translation::kNotCopied ? std::optional(RowId::from_number(found)) : std::nullopt;
}

void move_child_links(Relation source, Table& target, const Translation& translation) {
  for (const auto* key : Members<ForeignKeyCacheInfo*>(RelationGetFKeyList(source))) {
    Links* old = table_of(source).find_links(key->conoid);
    Links* moved = old != nullptr ? target.find_or_add_links(key->conoid) : nullptr;
    if (moved == nullptr) continue;
    const bool refers_to_itself = key->confrelid == RelationGetRelid(source);
    old->redirect([&](RowId child, RowId parent) {
      const std::optional<RowId> new_child = translate(translation, child);
      const std::optional<RowId> new_parent =
          refers_to_itself ? translate(translation, parent) : parent;
      if (new_child && new_parent) moved->set(*new_child, *new_parent);
      return std::optional(parent);
    });
  }
}

// After a rollback these links lead astray, and are mended as any others are.
void move_parent_links(Relation source, const Translation& translation) {
  if (source->trigdesc == nullptr) return;
  for (int number = 0; number < source->trigdesc->numtriggers; number++) {
    const Trigger trigger = source->trigdesc->triggers[number];
    if (RI_FKey_trigger_type(trigger.tgfoid) != RI_TRIGGER_PK ||
        !TRIGGER_FOR_DELETE(trigger.tgtype) || trigger.tgconstrrelid == RelationGetRelid(source) ||
        !ConditionalLockRelationOid(trigger.tgconstrrelid, AccessShareLock)) {
      continue;
    }
    Relation child = relation_open(trigger.tgconstrrelid, NoLock);
    Table* table = is_mmrel(child) ? find_table(FileKey::of(child)) : nullptr;
    if (Links* links = table != nullptr ? table->find_links(trigger.tgconstraint) : nullptr) {
      links->redirect(
          [&](RowId /*child*/, RowId parent) { return translate(translation, parent); });
    }
    relation_close(child, AccessShareLock);
  }
}

void feed_translated(RowIndex& old, const Rewritten& rewrite, RowIndex& entries, Feeder& feeder,
                     size_t rows) {
  if (old.pivot().is_chosen()) entries.pivot().choose(old.pivot().bytes());
  if (!old.is_tree()) grow_ahead(entries.hash(), std::min(old.hash().chained_entries(), rows));
  // A row that was not copied gets a number that the feeder passes over.
  const std::span<OrderEntry> listed = list_order(old);
  for (OrderEntry& entry : listed) {
    entry.row = rewrite.translation.find(entry.row / kRowsPerBlock, entry.row % kRowsPerBlock);
  }
  feeder.add(listed, rewrite.trust);
  feeder.flush(rewrite.trust);
}

// A rewrite is a way to renew an index after one of its functions has been replaced.
bool has_lasting_order(Relation index) {
  for (AttrNumber key = 1; key <= IndexRelationGetNumberOfKeyAttributes(index); key++) {
    static_assert(BTORDER_PROC == HASHSTANDARD_PROC);
    if (index_getprocid(index, key, BTORDER_PROC) >= FirstNormalObjectId) return false;
  }
  return index->rd_index->indisvalid && !is_computed(index);
}

// A hash index needs no sort, and the prefixes of numbers are sorted sooner than a btree is read.
// An index that the same command has made again is still empty.
bool is_worth_reading(Relation index) {
  bool has_only_numbers = true;
  for (int key = 0; key < IndexRelationGetNumberOfKeyAttributes(index); key++) {
    has_only_numbers = has_only_numbers && shape_of(RelationGetDescr(index), key).attbyval;
  }
  return index->rd_rel->relam == BTREE_AM_OID && has_lasting_order(index) && !has_only_numbers &&
         RelationGetNumberOfBlocks(index) > 0;
}

}  // namespace

// An index that is not in memory is worth loading from a saved order, but not by a sort.
Relocation::Relocation(Relation source, Relation target, RowOrder order)
    : source_(source),
      target_(target),
      targets_(bulk_memory_in(CurrentMemoryContext)),
      keeps_order_(order == RowOrder::kKept) {
  const size_t partitions = keeps_order_ ? 1 : table_of(source).rows.partition_count();
  targets_.assign(partitions * kMaxSlots, Translation::kNotCopied);
  Vector<IndexKey> recycled(memory_in(CurrentMemoryContext));
  for_each_index_of(source, [&](Relation index) {
    Table& table = table_of(source);
    if (settings().recycle_indexes && native_method_of(index) != nullptr &&
        has_lasting_order(index) &&
        (table.find_built_index(IndexKey::of(index)) != nullptr ||
         find_saved_order(source, index, table))) {
      entries_of(index);
      recycled.push_back(IndexKey::of(index));
    }
  });
  const LocalMemory memory = memory_in(remember_rewrite(target));
  rewritten->source = FileKey::of(source);
  for (const IndexKey& index : recycled)
    rewritten->orders.push_back({index, Vector<uint64_t>(memory)});
}

void Relocation::start_partition(PartitionId id) {
  translate_noted();
  std::ranges::fill(targets_, Translation::kNotCopied);
  first_ = RowId{id, {}}.number();
}

void Relocation::translate_noted() {
  for (size_t start = 0; start < targets_.size(); start += kRowsPerBlock) {
    rewritten->translation.add_page((first_ + start) / kRowsPerBlock,
                                    {targets_.data() + start, kRowsPerBlock});
  }
}

void Relocation::finish() {
  translate_noted();
  rewritten->trust = keeps_order_ ? Trust::kInOrder : Trust::kCodesInOrder;
  move_child_links(source_, table_of(target_), rewritten->translation);
  move_parent_links(source_, rewritten->translation);
  if (rewritten->orders.empty()) forget_rewrite();
}

void note_rewritten(Relation target) {
  if (!OidIsValid(target->rd_rel->relrewrite) || !settings().recycle_indexes) return;
  Relation source = relation_open(target->rd_rel->relrewrite, NoLock);
  if (source->rd_tableam == GetHeapamTableAmRoutine()) {
    const LocalMemory memory = bulk_memory_in(remember_rewrite(target));
    for_each_index_of(source, [&](Relation index) {
      if (!is_worth_reading(index)) return;
      const Segment& rows = table_of(target).rows;
      if (rewritten->orders.empty()) translate_heap(source, rows, rewritten->translation);
      rewritten->orders.push_back({IndexKey::of(index), Vector<uint64_t>(memory)});
      rewritten->orders.back().rows.reserve(rows.usage().live_rows);
      list_btree(source, index, rewritten->translation, rewritten->orders.back().rows);
    });
    if (rewritten->orders.empty()) forget_rewrite();
  }
  relation_close(source, NoLock);
}

std::optional<IndexBuildResult> recycle(Relation relation, Relation index, IndexInfo* info,
                                        TableIndex& created) {
  if (rewritten == nullptr || rewritten->target != FileKey::of(relation)) return std::nullopt;
  Vector<OldOrder>& orders = rewritten->orders;
  const auto order = std::ranges::find(orders, RelationGetRelid(index),
                                       [](const OldOrder& old) { return old.index.oid; });
  if (order == orders.end()) return std::nullopt;
  // Each is used once, since the table may change before the index is next built.
  const OldOrder old = std::move(*order);
  orders.erase(order);
  const bool is_last = orders.empty();
  // An index's functions could rewrite another table meanwhile.
  Rewritten& rewrite = *std::exchange(rewritten, nullptr);

  Table& table = created.table;
  prepare_for_build(relation, index, info);
  RowSet rows = members_of(created, Age::kAny);
  Feeder feeder(relation, index, info, created.entries, rows);
  if (rewrite.source) {
    feed_translated(find_table(*rewrite.source)->find_built_index(old.index)->entries, rewrite,
                    created.entries, feeder, rows.size());
  }
  const size_t translated = feeder.added() + old.rows.size();
  feeder.add_rest({old.rows.data(), old.rows.size()});

  created.provenance = Provenance::kRecycled;
  created.patched_rows = feeder.added() - std::min(translated, feeder.added());
  created.translation_bytes = rewrite.translation.bytes();
  forget_rewrite();
  rewritten = &rewrite;
  // The memory goes with the build's.
  if (is_last) MemoryContextSetParent(GetMemoryChunkContext(rewritten), CurrentMemoryContext);
  return IndexBuildResult{static_cast<double>(table.rows.usage().live_rows),
                          static_cast<double>(feeder.added())};
}

}  // namespace mmrel
