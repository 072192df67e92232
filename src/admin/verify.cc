// mmrel.verify: checks a table's partitions, and that each index holds exactly the table's rows.
#include "mmrel/access/attach.h"
#include "mmrel/access/ttree/build.h"
#include "mmrel/access/ttree/place.h"
#include "mmrel/admin/owned_table.h"
#include "mmrel/pg/horizon.h"
#include "mmrel/recovery/load.h"
#include "mmrel/storage/row.h"
#include "mmrel/txn/disk_indexes.h"
#include "mmrel/txn/registry.h"
#include "mmrel/txn/transaction.h"

extern "C" {
#include "access/relation.h"
}

namespace mmrel {
namespace {

// The indexes point into the old frame, and are built again on their next use.
void rebuild(Relation relation, Table& table, Partition& partition) {
  LockRelation(relation, AccessExclusiveLock);
  CheckTableNotInUse(relation, "mmrel.verify");
  if (Writer* writer = find_writer(table.key)) writer->flush();
  while (const TableIndex* index = table.first_index()) table.drop_index(index->serial);
  table.may_have_stale_read_locks = true;
  advance_epoch();
  const FileKey key = table.key;
  on_failure(
      [&] { rebuild_partition(TableFile::of(relation), table, partition, horizon_of(relation)); },
      [&] { discard_table(key); });
}

void verify_partitions(Relation relation) {
  Table& table = table_of(relation);
  table.recover(relation, 0, SIZE_MAX);
  table.rows.for_each_partition([&](Partition& partition) {
    CHECK_FOR_INTERRUPTS();
    const char* fault = partition.verify(PartitionGuard(partition));
    if (fault == nullptr) return;
    const bool has_file = !RelationUsesLocalBuffers(relation);
    ereport(has_file ? WARNING : ERROR, errcode(ERRCODE_DATA_CORRUPTED),
            errmsg("partition %zu of mmrel table \"%s\" is damaged in memory",
                   index_of(partition.id()), RelationGetRelationName(relation)),
            errdetail("The check found that %s.", fault),
            has_file ? errhint("It is being rebuilt from the table's file.")
                     : errhint("A temporary table has no file to be rebuilt from."));
    rebuild(relation, table, partition);
  });
}

[[noreturn]] void fail_index(Relation index, const char* fault) {
  ereport(ERROR, errcode(ERRCODE_INDEX_CORRUPTED),
          errmsg("ttree index \"%s\" is damaged", RelationGetRelationName(index)),
          errdetail("The check found that %s.", fault), errhint("REINDEX the index."));
}

// Counts the entries of rows that nobody has ended. Readers may kill the others at any time.
class EntryCounter final : public EntryFilter {
 public:
  explicit EntryCounter(const RowIndex& entries) : entries_(entries) {}

  uint64_t choose(std::span<const FieldRef> refs) override {
    for (const FieldRef ref : refs) {
      const RowId row = entries_.row_of(ref);
      Partition* partition = entries_.rows().find(row.partition);
      if (partition == nullptr) {
        strays++;
        continue;
      }
      const PartitionGuard guard(*partition);
      if (index_of(row.slot) >= partition->slot_count() ||
          partition->state_of(row.slot) == SlotState::kFree) {
        strays++;
      } else if (const Row found(guard, row.slot); found.live() && !found.header().ended) {
        current++;
      }
    }
    return 0;
  }

  size_t current = 0;
  size_t strays = 0;

 private:
  const RowIndex& entries_;
};

bool has_entry(IndexReader& reader, RowId row, const Datum* keys, const bool* nulls) {
  Term storage[kMaxKeyColumns];
  const Terms terms = reader.order.terms_of(keys, nulls, storage);
  const PrefixBuilder prefix = reader.order.prefix_of(terms);
  for (Place place(reader);;) {
    CHECK_FOR_INTERRUPTS();
    const Position at = reader.entries->tree().seek(place.set(terms, prefix, row, Edge::kAfter));
    if (at.index == 0) return false;
    const Entry entry = at.entry(at.index - 1);
    const Side side =
        at.valid() ? place.set(terms, prefix, row, Edge::kBefore).side_of(entry, at) : Side::kStale;
    if (side != Side::kStale) return side == Side::kAfter && entry.prefix == prefix.low();
  }
}

// A search finds each row only if the entries around it are in order.
void verify_index(Relation relation, Relation index) {
  IndexReader& reader = *make_in<IndexReader>(CurrentMemoryContext, index, CurrentMemoryContext);
  reader.entries = &entries_of(index);
  if (const char* fault = reader.entries->tree().verify()) fail_index(index, fault);

  size_t rows = 0;
  for_each_indexed_row(relation, index, BuildIndexInfo(index),
                       [&](RowId row, const Datum* keys, const bool* nulls, bool current) {
                         if (!current) return;
                         if (!has_entry(reader, row, keys, nulls))
                           fail_index(index, "a row has no entry where its key belongs");
                         rows++;
                       });

  EntryCounter counter(*reader.entries);
  reader.entries->tree().erase_all(counter);
  if (counter.strays > 0) fail_index(index, "an entry points at a free slot");
  if (counter.current != rows) fail_index(index, "it has more entries than there are rows");
}

}  // namespace

// The lock keeps writers out.
MMREL_FUNCTION(mmrel_verify) {
  Relation relation = open_owned_table(PG_GETARG_OID(0), ShareLock);
  verify_partitions(relation);
  as_owner_of(relation, [&] {
    for_each_index_of(relation, [&](Relation index) {
      if (index->rd_index->indisvalid && kind_of(index) == IndexKind::kNative) {
        verify_index(relation, index);
      }
    });
  });
  relation_close(relation, ShareLock);
  PG_RETURN_BOOL(true);
}

// For tests, which declare it themselves: spoils the header of a partition's first slot.
MMREL_FUNCTION(mmrel_damage_partition) {
  require_test_rights();
  Relation relation = open_owned_table(PG_GETARG_OID(0), ShareLock);
  Table& table = table_of(relation);
  Partition* partition = table.rows.find(static_cast<PartitionId>(PG_GETARG_INT32(1)));
  if (partition == nullptr || table.need(relation, *partition).slot_count() == 0) {
    ereport(ERROR, errcode(ERRCODE_INVALID_PARAMETER_VALUE), errmsg("the partition has no rows"));
  }
  Row(PartitionGuard(*partition), SlotId{}).header().state = SlotState::kFree;
  relation_close(relation, ShareLock);
  PG_RETURN_VOID();
}

}  // namespace mmrel
