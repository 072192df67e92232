// Shared scans of a table that is not in memory: the model of Kotidis, Sismanis and Roussopoulos.
//
// A backend posts a request for the absent partitions that its scan is about to need. Whoever has
// the table's load gate, the recovery processor or a backend that is waiting anyway, serves the
// requests of all: it merges them, and recovers the partitions in a circular sweep over the file.
// A backend that has waited long is served out of turn.
//
// A backend has one request at a time. A request is only a hint, and lasts until the backend's next
// request, or until the transaction ends or a subtransaction aborts.
#pragma once

#include "mmrel/recovery/stored_table.h"

namespace mmrel {

inline constexpr size_t kMaxRequested = 512;

// Called by the postmaster.
void create_requests(Arena& arena);

// The partitions are in the order in which they will be needed, and may repeat.
void post_request(const TableFile& file, const StoredTable& table,
                  std::span<const PartitionId> partitions);
void withdraw_request();

enum class Awaited : uint8_t { kFirst, kAny };

// Waits until the first partition, or any partition, of the request that was just posted is in
// memory.
void await_request(const TableFile& file, StoredTable& table, Awaited awaited);

// The number of requests that name an absent partition of the table.
size_t count_requests(const StoredTable& table);

// Serves some requests, and then recovers up to `more` other partitions unless someone is waiting.
// The caller holds the load gate, and has to call wake_requesters after it has released the gate.
void load_step(const TableFile& file, StoredTable& table, size_t more);
void wake_requesters(const StoredTable& table);

}  // namespace mmrel
