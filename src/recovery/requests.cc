#include "mmrel/recovery/requests.h"

// clang-format off
#include <boost/intrusive/list.hpp>
// clang-format on

#include "mmrel/recovery/load.h"

extern "C" {
#include "storage/latch.h"
#include "utils/timestamp.h"
}

namespace mmrel {
namespace {

constexpr size_t kPartitionsOfStep = 64;
// Those that are served out of turn leave most of each step to the sweep.
constexpr size_t kOverdueOfStep = kPartitionsOfStep / 4;
constexpr TimestampTz kMicrosecondsUntilOverdue = 50000;
// A process that fails while it has the gate wakes nobody.
constexpr long kMillisecondsBetweenLooks = 100;

struct Request : boost::intrusive::list_base_hook<> {
  // A table that has been freed may be named, or another one at its address.
  template <typename Visit>
  void for_each_absent(const StoredTable& of, Visit visit) const {
    for (size_t at = 0; table == &of && at < count; at++) {
      const Partition* partition = of.rows.find(wanted[at]);
      if (partition != nullptr && partition->absent() && !visit(wanted[at])) return;
    }
  }

  std::optional<PartitionId> first_absent(const StoredTable& of) const {
    std::optional<PartitionId> first;
    for_each_absent(of, [&](PartitionId id) { return !(first = id); });
    return first;
  }

  bool waits_for(const StoredTable& of) const { return table == &of && waiting_since != 0; }

  bool is_met(const StoredTable& of) const {
    const size_t enough = awaited == Awaited::kFirst ? 1 : count;
    return std::any_of(wanted, wanted + enough,
                       [&](PartitionId id) { return !of.rows.partition(id).absent(); });
  }

  ::Latch* owner = MyLatch;
  const StoredTable* table = nullptr;
  Awaited awaited = Awaited::kFirst;
  TimestampTz waiting_since = 0;
  size_t count = 0;
  PartitionId wanted[kMostRequested];
};

struct Board {
  Board() { initialize_lock(lock); }

  LWLock lock;  // guards the requests too
  boost::intrusive::list<Request> requests;
};

Board* board = nullptr;
Request* own_request = nullptr;

template <typename Visit>
void for_each_request(Visit visit) {
  LWLockAcquire(&board->lock, LW_SHARED);
  for (const Request& request : board->requests) visit(request);
  LWLockRelease(&board->lock);
}

void set_waiting(Awaited awaited, TimestampTz since) {
  LWLockAcquire(&board->lock, LW_EXCLUSIVE);
  own_request->awaited = awaited;
  own_request->waiting_since = since;
  LWLockRelease(&board->lock);
}

bool is_unawaited(const StoredTable& table) {
  bool awaited = table.demand.load_gate.has_waiters();
  for_each_request([&](const Request& request) {
    awaited = awaited || (request.waits_for(table) && !request.is_met(table));
  });
  return !awaited;
}

// A partition, and how soon its turn comes.
using Turn = std::pair<int64_t, PartitionId>;

void take_soonest(Vector<Turn>& turns, size_t count, Vector<PartitionId>& chosen) {
  const auto end = turns.begin() + static_cast<ptrdiff_t>(std::min(count, turns.size()));
  std::partial_sort(turns.begin(), end, turns.end());
  for (auto turn = turns.begin(); turn != end; ++turn) chosen.push_back(turn->second);
}

// The distance wraps round, which makes the sweep circular.
int64_t distance_ahead(const Demand& demand, PartitionId id) {
  const std::span<const Extent> extents = (*demand.recipes)[index_of(id)].extents;
  if (extents.empty()) return 0;
  return static_cast<uint32_t>(extents.front().page) - static_cast<uint32_t>(demand.sweep_position);
}

void serve_requests(const TableFile& file, StoredTable& table) {
  const LocalMemory memory = memory_in(CurrentMemoryContext);
  const TimestampTz due = GetCurrentTimestamp() - kMicrosecondsUntilOverdue;
  Vector<Bitmap<64>> listed(table.demand.recipes->size() / 64 + 1, memory);
  Vector<Turn> overdue(memory);
  Vector<Turn> ahead(memory);
  for_each_request([&](const Request& request) {
    if (request.waits_for(table) && request.waiting_since < due && !request.is_met(table)) {
      overdue.emplace_back(request.waiting_since, request.wanted[0]);
    }
    request.for_each_absent(table, [&](PartitionId id) {
      Bitmap<64>& word = listed[index_of(id) / 64];
      if (!word.test(index_of(id) % 64)) ahead.emplace_back(distance_ahead(table.demand, id), id);
      word.set(index_of(id) % 64);
      return true;
    });
  });

  // The last one sets the position of the sweep.
  Vector<PartitionId> chosen(memory);
  take_soonest(overdue, kOverdueOfStep, chosen);
  take_soonest(ahead, kPartitionsOfStep - chosen.size(), chosen);
  if (!chosen.empty()) recover_requested(file, table, {chosen.data(), chosen.size()});
}

}  // namespace

void create_requests(Arena& arena) { board = &create_at_start<Board>(arena); }

void post_request(const TableFile& file, const StoredTable& table,
                  std::span<const PartitionId> partitions) {
  if (own_request == nullptr) own_request = shared_arena().create<Request>(Urgency::kEssential);
  if (own_request == nullptr) fail_out_of_memory(NameStr(file.table_name));
  LWLockAcquire(&board->lock, LW_EXCLUSIVE);
  if (!own_request->is_linked()) board->requests.push_back(*own_request);
  own_request->table = &table;
  own_request->count = partitions.size();
  std::ranges::copy(partitions, own_request->wanted);
  LWLockRelease(&board->lock);
}

void withdraw_request() {
  if (own_request == nullptr) return;
  LWLockAcquire(&board->lock, LW_EXCLUSIVE);
  board->requests.erase(board->requests.iterator_to(*own_request));
  LWLockRelease(&board->lock);
  shared_arena().destroy(std::exchange(own_request, nullptr));
}

void await_request(const TableFile& file, StoredTable& table, Awaited awaited) {
  set_waiting(awaited, GetCurrentTimestamp());
  while (!own_request->is_met(table)) {
    bool served = false;
    table.demand.load_gate.hold_if_free([&] {
      load_step(file, table, 0);
      served = true;
    });
    if (served) {
      wake_requesters(table);
    } else {
      (void)WaitLatch(MyLatch, WL_LATCH_SET | WL_TIMEOUT | WL_EXIT_ON_PM_DEATH,
                      kMillisecondsBetweenLooks, wait_event("MmrelRequest"));
      ResetLatch(MyLatch);
    }
    CHECK_FOR_INTERRUPTS();
  }
  set_waiting(awaited, 0);
}

size_t count_requests(const StoredTable& table) {
  size_t count = 0;
  for_each_request([&](const Request& request) { count += request.first_absent(table) ? 1 : 0; });
  return count;
}

void load_step(const TableFile& file, StoredTable& table, size_t more) {
  if (table.demand.partitions == 0) return;
  in_new_context("mmrel requests", [&] { serve_requests(file, table); });
  if (more > 0) recover_next(file, table, more, is_unawaited);
}

// Of those that have to go on waiting, one is woken, to take the next step if nobody else does.
void wake_requesters(const StoredTable& table) {
  TimestampTz since = DT_NOEND;
  ::Latch* eldest = nullptr;
  for_each_request([&](const Request& request) {
    if (!request.waits_for(table)) return;
    if (request.is_met(table)) {
      SetLatch(request.owner);
    } else if (request.waiting_since < since) {
      since = request.waiting_since;
      eldest = request.owner;
    }
  });
  if (eldest != nullptr && eldest != MyLatch) SetLatch(eldest);
}

}  // namespace mmrel
