// mmrel.estimate: the memory that a table would need as an mmrel table. Its rows are placed in a
// private segment, a few megabytes at a time, so the sizes are exactly the engine's.
#include "mmrel/access/index/key_maker.h"
#include "mmrel/access/index/native.h"
#include "mmrel/access/ttree/key_order.h"
#include "mmrel/access/values.h"
#include "mmrel/admin/owned_table.h"
#include "mmrel/admin/results.h"
#include "mmrel/pg/relations.h"
#include "mmrel/pg/shared_memory.h"
#include "mmrel/storage/placement.h"

extern "C" {
#include "access/relation.h"
#include "access/tableam.h"
#include "catalog/index.h"
#include "commands/defrem.h"
#include "executor/executor.h"
#include "utils/array.h"
#include "utils/builtins.h"
#include "utils/snapmgr.h"
}

namespace mmrel {
namespace {

constexpr size_t kTrialBytes = size_t{8} << 20;
// Address space, for the largest row and the largest key.
constexpr size_t kTrialCapacity = size_t{8} << 30;

constexpr size_t kBytesPerLink = 4;

// Adds up the memory of rows, without keeping them. Unmapping the arena frees the segment.
class TrialSegment {
 public:
  TrialSegment(Arena& arena, std::span<const Width> widths) : account_(arena), widths_(widths) {}

  void add(std::span<const Value> values) {
    assert(values.size() == widths_.size());
    if (!segment_) layout_ = segment_.emplace(account_).intern_layout(widths_);
    if (layout_ == nullptr || !place_frozen_row(*segment_, *layout_, values, Urgency::kWithinLimit,
                                                [](Row& /*row*/) {})) {
      ereport(ERROR, errcode(ERRCODE_OUT_OF_MEMORY), errmsg("out of memory for an estimate"));
    }
    for (const Value& value : values) added_ += value.size + 1;
    if (added_ < kTrialBytes) return;
    earlier_bytes_ = bytes();
    added_ = 0;
    segment_.reset();
  }

  size_t bytes() const {
    const Segment::Usage usage = segment_ ? segment_->usage() : Segment::Usage{};
    return earlier_bytes_ + usage.partition_bytes + usage.outside_bytes;
  }

 private:
  Account account_;
  std::span<const Width> widths_;
  std::optional<Segment> segment_;
  const Layout* layout_ = nullptr;
  size_t added_ = 0;
  size_t earlier_bytes_ = 0;
};

class IndexEstimate {
 public:
  IndexEstimate(Arena& arena, Relation relation, Relation index, TupleTableSlot* row)
      : info_(BuildIndexInfo(index)),
        maker_(info_, row),
        entry_bytes_(native_counterpart_of(index)->bytes_per_entry),
        has_dictionary_(native_counterpart_of(index) == &kTtree && has_pivots(index)),
        descriptor_(CreateTupleDescCopy(key_descriptor(relation, index))),
        kept_keys_(arena, {widths_, static_cast<size_t>(info_->ii_NumIndexKeyAttrs) + 1}) {
    widths_of(descriptor_, info_->ii_NumIndexKeyAttrs, widths_ + 1);
  }

  // A key with an expression also takes room in a key set, which stores the row's number and then
  // the key.
  void add_row() {
    if (!maker_.make()) return;
    const uint64_t number = entries_++;
    if (info_->ii_Expressions == NIL) return;
    Value fields[INDEX_MAX_KEYS + 1] = {
        {reinterpret_cast<const std::byte*>(&number), sizeof number}};
    const auto key = values_of(descriptor_, info_->ii_NumIndexKeyAttrs, maker_.keys, maker_.nulls);
    std::ranges::copy(key, fields + 1);
    kept_keys_.add({fields, key.size() + 1});
  }

  size_t bytes() const {
    const size_t refs = info_->ii_Expressions != NIL ? entries_ * sizeof(KeyRef) : 0;
    return static_cast<size_t>(static_cast<double>(entries_) * entry_bytes_) + refs +
           kept_keys_.bytes() + (has_dictionary_ ? KeyDictionary::estimate_bytes(entries_) : 0);
  }

 private:
  IndexInfo* info_;
  KeyMaker maker_;
  double entry_bytes_;
  bool has_dictionary_;
  TupleDesc descriptor_;
  Width widths_[INDEX_MAX_KEYS + 1] = {Width{sizeof(uint64_t)}};
  TrialSegment kept_keys_;
  size_t entries_ = 0;
};

struct MemoryEstimate {
  size_t rows = 0;
  size_t row_bytes = 0;
  size_t index_bytes = 0;
};

MemoryEstimate measure_memory(Arena& arena, Relation relation) {
  TupleTableSlot* row = table_slot_create(relation, nullptr);
  Vector<IndexEstimate*> indexes(memory_in(CurrentMemoryContext));
  for_each_index_of(relation, [&](Relation index) {
    if (native_counterpart_of(index) == nullptr) return;
    indexes.push_back(make_in<IndexEstimate>(CurrentMemoryContext, arena, relation, index, row));
  });
  Width widths[kMaxColumns];
  TupleDesc descriptor = RelationGetDescr(relation);
  TrialSegment rows(arena, widths_of(descriptor, descriptor->natts, widths));

  MemoryEstimate estimate;
  TableScanDesc scan = table_beginscan(relation, GetActiveSnapshot(), 0, nullptr);
  for (; table_scan_getnextslot(scan, ForwardScanDirection, row); estimate.rows++) {
    CHECK_FOR_INTERRUPTS();
    rows.add(values_of(row));
    for (IndexEstimate* index : indexes) index->add_row();
  }
  table_endscan(scan);
  ExecDropSingleTupleTableSlot(row);
  estimate.row_bytes = rows.bytes();
  for (const IndexEstimate* index : indexes) estimate.index_bytes += index->bytes();
  return estimate;
}

MemoryEstimate estimate_memory(Relation relation) {
  Arena* arena = Arena::map(kTrialCapacity, kTrialCapacity);
  if (arena == nullptr) {
    ereport(ERROR, errcode(ERRCODE_OUT_OF_MEMORY),
            errmsg("could not reserve address space for an estimate: %m"),
            errhint("Raise the server's limit on virtual memory (ulimit -v)."));
  }
  MemoryEstimate estimate;
  const auto work = [&] {
    as_owner_of(relation, [&] { estimate = measure_memory(*arena, relation); });
  };
  on_failure([&] { in_new_context("mmrel estimate", work); }, [&] { Arena::unmap(arena); });
  Arena::unmap(arena);
  return estimate;
}

Datum differences_of(Relation relation) {
  ArrayBuildState* lines = initArrayResult(TEXTOID, CurrentMemoryContext, false);
  const auto add = [&](const char* line) {
    accumArrayResult(lines, CStringGetTextDatum(line), false, TEXTOID, CurrentMemoryContext);
  };
  if (OidIsValid(relation->rd_rel->reltoastrelid)) add("new values will not be compressed");
  if (RelationIsUsedAsCatalogTable(relation))
    add("output plugins will not be able to read the table");
  for_each_index_of(relation, [&](Relation index) {
    const char* name = RelationGetRelationName(index);
    if (native_counterpart_of(index) == nullptr) {
      add(psprintf("%s index \"%s\" stays on disk", get_am_name(index->rd_rel->relam), name));
    } else if (index->rd_index->indnatts > index->rd_index->indnkeyatts) {
      add(psprintf("index \"%s\" will read its included columns from the table", name));
    }
  });
  return makeArrayResult(lines, CurrentMemoryContext);
}

}  // namespace

MMREL_FUNCTION(mmrel_estimate) {
  require_preload();
  Relation relation = open_owned_relation(PG_GETARG_OID(0), AccessShareLock);
  if (const char kind = relation->rd_rel->relkind;
      kind != RELKIND_RELATION && kind != RELKIND_MATVIEW) {
    ereport(ERROR, errcode(ERRCODE_WRONG_OBJECT_TYPE),
            errmsg("\"%s\" has no rows of its own", RelationGetRelationName(relation)),
            errhint("Name a table, a partition or a materialized view."));
  }
  const MemoryEstimate estimate = estimate_memory(relation);
  const size_t link_bytes =
      estimate.rows * kBytesPerLink * list_length(RelationGetFKeyList(relation));
  const Datum differences = differences_of(relation);
  relation_close(relation, AccessShareLock);
  return result_row(fcinfo, std::array{count_datum(estimate.rows), count_datum(estimate.row_bytes),
                                       count_datum(estimate.index_bytes),
                                       count_datum(estimate.row_bytes + estimate.index_bytes),
                                       count_datum(link_bytes), differences});
}

}  // namespace mmrel
