// Making sure that the partitions which a statement is about to read are in memory.
#pragma once

#include "mmrel/table/table.h"

namespace mmrel {

void load_all_partitions(Table& table);
void load_partition(Table& table, PartitionId id);

// These two also tell eviction that one row is wanted, or all.
inline Partition& ensure_resident(Table& table, Partition& partition) {
  if (partition.absent()) load_partition(table, partition.id());
  partition.note_use();
  return partition;
}
inline Partition& ensure_resident_for_scan(Table& table, Partition& partition) {
  if (partition.absent()) load_partition(table, partition.id());
  partition.note_scan();
  return partition;
}

// Whether a list of rows has to keep its order.
enum class RowOrder : uint8_t { kKept, kAny };

// Requests the partitions of rows that a scan is about to read, and waits until at least one row is
// in memory. Returns how many rows at the start of `coming` are in memory. With kAny, it moves such
// rows to the start. `coming` must not be empty.
size_t await_rows(Table& table, std::span<RowId> coming, RowOrder order);

inline void await_all_rows(Table& table, std::span<RowId> coming) {
  while (!coming.empty()) coming = coming.subspan(await_rows(table, coming, RowOrder::kAny));
}

}  // namespace mmrel
