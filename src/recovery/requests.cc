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

constexpr size_t kPartitionsPerLoadStep = 64;
// Overdue requests are served out of turn, but leave most of each step to the circular sweep.
constexpr size_t kOverduePerLoadStep = kPartitionsPerLoadStep / 4;
constexpr TimestampTz kMicrosecondsUntilOverdue = 50000;
// Waiters also poll, because a process that fails while it holds the gate wakes nobody.
constexpr long kPollMilliseconds = 100;

struct Request : boost::intrusive::list_base_hook<> {
  // The request may name a table that has been freed, and another table may now have its address.
  // So a wanted partition need not exist.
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
  PartitionId wanted[kMaxRequested];
};

struct RequestList {
  LightweightLock lock{LockRank::kLoadRequests};  // guards the requests too
  boost::intrusive::list<Request> requests;
};

RequestList* request_list = nullptr;
Request* own_request = nullptr;

template <typename Visit>
void for_each_request(Visit visit) {
  request_list->lock.acquire(LW_SHARED);
  for (const Request& request : request_list->requests) visit(request);
  request_list->lock.release();
}

void set_waiting(Awaited awaited, TimestampTz since) {
  request_list->lock.acquire();
  own_request->awaited = awaited;
  own_request->waiting_since = since;
  request_list->lock.release();
}

bool has_no_waiters(const StoredTable& table) {
  bool awaited = table.loading.load_gate.has_waiters();
  for_each_request([&](const Request& request) {
    awaited = awaited || (request.waits_for(table) && !request.is_met(table));
  });
  return !awaited;
}

// A partition with its priority. Lower numbers are loaded first.
using Candidate = std::pair<int64_t, PartitionId>;

void take_most_urgent(Vector<Candidate>& candidates, size_t count, Vector<PartitionId>& chosen) {
  const auto end = candidates.begin() + static_cast<ptrdiff_t>(std::min(count, candidates.size()));
  std::partial_sort(candidates.begin(), end, candidates.end());
  for (auto candidate = candidates.begin(); candidate != end; ++candidate)
    chosen.push_back(candidate->second);
}

// The distance wraps round, which makes the sweep circular.
int64_t distance_ahead(const LoadState& loading, PartitionId id) {
  const std::span<const Extent> extents = (*loading.load_plans)[index_of(id)].extents;
  if (extents.empty()) return 0;
  return static_cast<uint32_t>(extents.front().page) -
         static_cast<uint32_t>(loading.sweep_position);
}

void serve_requests(const TableFile& file, StoredTable& table) {
  assert(table.loading.load_plans != nullptr);
  const LocalMemory memory = memory_in(CurrentMemoryContext);
  const TimestampTz due = GetCurrentTimestamp() - kMicrosecondsUntilOverdue;
  Vector<Bitmap<64>> listed(table.loading.load_plans->size() / 64 + 1, memory);
  Vector<Candidate> overdue(memory);
  Vector<Candidate> ahead(memory);
  for_each_request([&](const Request& request) {
    if (request.waits_for(table) && request.waiting_since < due && !request.is_met(table)) {
      overdue.emplace_back(request.waiting_since, request.wanted[0]);
    }
    request.for_each_absent(table, [&](PartitionId id) {
      Bitmap<64>& word = listed[index_of(id) / 64];
      if (!word.test(index_of(id) % 64)) ahead.emplace_back(distance_ahead(table.loading, id), id);
      word.set(index_of(id) % 64);
      return true;
    });
  });

  // The last partition sets the position of the sweep, so the overdue ones go first.
  Vector<PartitionId> chosen(memory);
  take_most_urgent(overdue, kOverduePerLoadStep, chosen);
  take_most_urgent(ahead, kPartitionsPerLoadStep - chosen.size(), chosen);
  if (!chosen.empty()) recover_requested(file, table, {chosen.data(), chosen.size()});
}

}  // namespace

void create_requests(Arena& arena) { request_list = &create_at_start<RequestList>(arena); }

void post_request(const TableFile& file, const StoredTable& table,
                  std::span<const PartitionId> partitions) {
  assert(!partitions.empty() && partitions.size() <= kMaxRequested);
  if (own_request == nullptr) own_request = shared_arena().create<Request>(Urgency::kEssential);
  if (own_request == nullptr) fail_out_of_memory(NameStr(file.table_name));
  request_list->lock.acquire();
  if (!own_request->is_linked()) request_list->requests.push_back(*own_request);
  own_request->table = &table;
  own_request->count = partitions.size();
  std::ranges::copy(partitions, own_request->wanted);
  request_list->lock.release();
}

void withdraw_request() {
  if (own_request == nullptr) return;
  request_list->lock.acquire();
  assert(own_request->is_linked());
  request_list->requests.erase(request_list->requests.iterator_to(*own_request));
  request_list->lock.release();
  shared_arena().destroy(std::exchange(own_request, nullptr));
}

void await_request(const TableFile& file, StoredTable& table, Awaited awaited) {
  assert(own_request != nullptr && own_request->table == &table);
  set_waiting(awaited, GetCurrentTimestamp());
  while (!own_request->is_met(table)) {
    bool served = false;
    table.loading.load_gate.hold_if_free([&] {
      load_step(file, table, 0);
      served = true;
    });
    if (served) {
      wake_requesters(table);
    } else {
      (void)WaitLatch(MyLatch, WL_LATCH_SET | WL_TIMEOUT | WL_EXIT_ON_PM_DEATH, kPollMilliseconds,
                      wait_event("MmrelRequest"));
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
  assert(table.loading.load_gate.is_held());
  if (table.loading.partitions == 0) return;
  in_new_context("mmrel requests", [&] { serve_requests(file, table); });
  if (more > 0) recover_next(file, table, more, has_no_waiters);
}

// Wakes the backends whose requests are met. Also wakes the longest waiter of the rest, so that it
// takes the next step if nobody else does.
void wake_requesters(const StoredTable& table) {
  TimestampTz since = DT_NOEND;
  ::Latch* longest_waiter = nullptr;
  for_each_request([&](const Request& request) {
    if (!request.waits_for(table)) return;
    if (request.is_met(table)) {
      SetLatch(request.owner);
    } else if (request.waiting_since < since) {
      since = request.waiting_since;
      longest_waiter = request.owner;
    }
  });
  if (longest_waiter != nullptr && longest_waiter != MyLatch) SetLatch(longest_waiter);
}

}  // namespace mmrel
