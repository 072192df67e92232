#include "mmrel/table/residency.h"

#include "mmrel/pg/settings.h"
#include "mmrel/recovery/load.h"
#include "mmrel/recovery/requests.h"
#include "mmrel/table/processor_latch.h"

namespace mmrel {

// Loads in steps, so that other backends' requests are served in between.
void load_all_partitions(Table& table) {
  constexpr size_t kPartitionsAtOnce = 1024;
  while (table.loading.partitions > 0) {
    table.loading.load_gate.hold([&] { load_step(table.file, table, kPartitionsAtOnce); });
    wake_requesters(table);
  }
}

[[gnu::noinline]] void load_partition(Table& table, PartitionId id) {
  RowId row = {id, {}};
  await_rows(table, {&row, 1}, RowOrder::kKept);
}

size_t await_rows(Table& table, std::span<RowId> coming, RowOrder order) {
  assert(!coming.empty());
  // A table that a statement waits for is loaded before those that were merely changed a lot.
  constexpr uint64_t kHeatOfWait = 1000000;
  const auto is_resident = [&](RowId row) { return !table.rows.partition(row.partition).absent(); };
  const auto count_resident = [&] {
    const auto end = order == RowOrder::kKept
                         ? std::find_if_not(coming.begin(), coming.end(), is_resident)
                         : std::partition(coming.begin(), coming.end(), is_resident);
    return static_cast<size_t>(end - coming.begin());
  };
  const size_t resident = count_resident();
  if (resident == coming.size()) return resident;

  assert(!lock_order::holds_latch());
  PartitionId wanted[kMaxRequested] = {coming[resident].partition};
  size_t count = 1;
  for (const RowId row : coming.subspan(resident)) {
    if (count == kMaxRequested || !settings().shared_scans) break;
    if (row.partition != wanted[count - 1] && !is_resident(row)) wanted[count++] = row.partition;
  }
  if (settings().shared_scans) post_request(table.file, table, {wanted, count});
  if (count > 1) wake_processor();
  if (resident > 0) return resident;

  table.loading.heat += kHeatOfWait;
  if (settings().shared_scans) {
    await_request(table.file, table, order == RowOrder::kKept ? Awaited::kFirst : Awaited::kAny);
  } else {
    table.loading.load_gate.hold([&] { recover_requested(table.file, table, {wanted, 1}); });
    wake_requesters(table);
  }
  return count_resident();
}

}  // namespace mmrel
