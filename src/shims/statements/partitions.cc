// Masks for the existing indexes that a partitioned index may adopt. The server compares each of
// them with the partitioned index, including the access method, and a partitioned index has a stock
// method.
#include "mmrel/access/index/native.h"
#include "mmrel/access/table/method.h"
#include "mmrel/pg/relations.h"
#include "mmrel/shims/statements/mask.h"
#include "mmrel/shims/statements/shims.h"

extern "C" {
#include "access/relation.h"
#include "catalog/pg_constraint.h"
#include "partitioning/partdesc.h"
#include "utils/lsyscache.h"
}

namespace mmrel {
namespace {

bool is_partitioned(Oid table) { return get_rel_relkind(table) == RELKIND_PARTITIONED_TABLE; }

// In the order of their bounds, which is the order in which a new index reaches them.
List* partitions_of(Oid table) {
  Relation relation = relation_open(table, NoLock);
  const PartitionDescData* partitions = RelationGetPartitionDesc(relation, true);
  List* oids = NIL;
  for (const Oid oid : std::span(partitions->oids, partitions->nparts))
    oids = lappend_oid(oids, oid);
  relation_close(relation, NoLock);
  return oids;
}

bool has_constraint(Relation index) {
  return OidIsValid(
      get_relation_idx_constraint_oid(index->rd_index->indrelid, RelationGetRelid(index)));
}

// Visits the partitions as the server is about to, with the same locks in the same order, and masks
// the indexes that match the new partitioned index.
class AdoptionWalk {
 public:
  AdoptionWalk(Relation table, Relation index)
      : table_(table),
        index_(index),
        info_(BuildIndexInfo(index)),
        is_constraint_(has_constraint(index)) {}

  void visit(Oid oid) const {
    check_stack_depth();
    Relation partition = relation_open(oid, ShareLock);
    if (partition->rd_rel->relkind == RELKIND_FOREIGN_TABLE)
      return relation_close(partition, ShareLock);
    bool adopts = false;
    // Comparing indexes simplifies their expressions, which may call their owner's functions.
    with_rights_of_owner(partition, [&] { adopts = adopts_index_of(partition); });
    relation_close(partition, NoLock);
    if (adopts || !is_partitioned(oid)) return;
    for (const Oid child : Members<Oid>(partitions_of(oid))) visit(child);
  }

 private:
  bool adopts_index_of(Relation partition) const {
    AttrMap* columns = map_columns_by_name(partition, table_);
    for (const Oid oid : Members<Oid>(RelationGetIndexList(partition))) {
      if (get_rel_relispartition(oid)) continue;
      Relation candidate = index_open(oid, ShareLock);
      const bool adopted =
          fits(candidate, columns) && (!is_constraint_ || has_constraint(candidate));
      index_close(candidate, adopted ? NoLock : ShareLock);
      if (!adopted) continue;
      add_mask(oid);
      return true;
    }
    return false;
  }

  bool fits(Relation candidate, AttrMap* columns) const {
    IndexInfo* info = BuildIndexInfo(candidate);
    if (const NativeMethod* method = native_method_of(candidate)) info->ii_Am = method->stock;
    return CompareIndexInfo(info, info_, candidate->rd_indcollation, index_->rd_indcollation,
                            candidate->rd_opfamily, index_->rd_opfamily, columns);
  }

  Relation table_;
  Relation index_;
  IndexInfo* info_;
  bool is_constraint_;
};

}  // namespace

// The server calls no hook between locking a partition and comparing its indexes. So the walk runs
// ahead of the server, as far as the last mmrel table. The hook calls this again for a partition
// that is itself partitioned.
void mask_for_partitioned_index(Relation index) {
  assert(index->rd_rel->relkind == RELKIND_PARTITIONED_INDEX);
  if (!is_masking_for(MaskedFor::kPartitions) || native_counterpart_of(index) == nullptr) return;
  const Oid mmrel = get_table_am_oid("mmrel", true);
  const auto is_mmrel_leaf = [&](Oid oid) {
    return method_of(oid) == mmrel && !is_partitioned(oid);
  };
  List* partitions = partitions_of(index->rd_index->indrelid);
  while (partitions != NIL && !is_mmrel_leaf(llast_oid(partitions)))
    partitions = list_delete_last(partitions);
  if (partitions == NIL) return;

  Relation table = relation_open(index->rd_index->indrelid, NoLock);
  const AdoptionWalk walk(table, index);
  for (const Oid partition : Members<Oid>(partitions)) walk.visit(partition);
  relation_close(table, NoLock);
}

// The hook also reports INHERIT and DETACH PARTITION this way, and those need no masks.
void mask_for_attached_table(Oid table, Oid parent) {
  if (is_masking_for(MaskedFor::kPartitions) && is_partitioned(parent) &&
      !get_rel_relispartition(table)) {
    mask_indexes_of(table);
  }
}

// Locks the parent's table and then the partition's table, as the server is about to.
void mask_for_attached_index(Oid parent, const RangeVar* name) {
  if (get_rel_relkind(parent) != RELKIND_PARTITIONED_INDEX) return;
  const auto find_table = [&] {
    return IndexGetRelation(RangeVarGetRelid(name, NoLock, true), true);
  };
  if (!OidIsValid(find_table())) return;
  LockRelationOid(IndexGetRelation(parent, false), AccessShareLock);
  for (Oid table = find_table(); OidIsValid(table); table = find_table()) {
    LockRelationOid(table, AccessShareLock);
    if (find_table() == table) return mask_indexes_of(table);
    UnlockRelationOid(table, AccessShareLock);
  }
}

}  // namespace mmrel
