#include "mmrel/access/value_references.h"

#include "mmrel/shims/internals/portals.h"
#include "mmrel/storage/large_value.h"

extern "C" {
#include "access/parallel.h"
#include "common/hashfn.h"
#include "storage/proc.h"
#include "utils/snapmgr.h"
}

namespace mmrel {
namespace {

struct PinnedValue {
  LargeValue* value;
  char status;
};

#define SH_PREFIX pinned
#define SH_ELEMENT_TYPE PinnedValue
#define SH_KEY_TYPE LargeValue*
#define SH_KEY value
#define SH_HASH_KEY(table, key) murmurhash32(static_cast<uint32>(PointerGetDatum(key) >> 4))
#define SH_EQUAL(table, a, b) ((a) == (b))
#define SH_SCOPE static inline
#define SH_DECLARE
#define SH_DEFINE
#include "lib/simplehash.h"

// The values that this process has made references to. It holds one pin on each, unless it is a
// parallel worker.
pinned_hash* pinned_values = nullptr;

// Pins keep blocks that have lost their rows, and may take this share of the memory limit for that.
constexpr size_t kWasteShare = 16;

// The pins of a procedure that has ended a transaction may last for ever, so all of them count,
// with a row or without. These are the shares of one such procedure, and of all together.
constexpr size_t kProcedureShare = 32;
constexpr size_t kAllProceduresShare = 8;

std::atomic<size_t>* pinned_by_procedures = nullptr;

// Decides when a process has pinned so much that it has to copy further values instead.
class PinBudget {
 public:
  bool is_used_up() const { return is_used_up_; }

  // Looks at all pins whenever they have grown by a quarter.
  void add(const LargeValue& value) {
    bytes_ += value.block_size();
    const size_t allowed = shared_arena().limit() / kWasteShare;
    if (is_beyond_transaction_) {
      outlast_transaction();
    } else if (bytes_ > std::max(allowed, checked_bytes_ + checked_bytes_ / 4)) {
      checked_bytes_ = bytes_;
      is_used_up_ = bytes_without_owner() > allowed;
    }
  }

  // No procedure is counted with more than its own share, so that it cannot use up the others'.
  void outlast_transaction() {
    is_beyond_transaction_ = true;
    const size_t limit = shared_arena().limit();
    report(std::min(bytes_, limit / kProcedureShare));
    is_used_up_ =
        bytes_ > limit / kProcedureShare || *pinned_by_procedures > limit / kAllProceduresShare;
  }

  void reset() {
    report(0);
    *this = {};
  }

 private:
  void report(size_t bytes) {
    if (bytes != reported_bytes_) *pinned_by_procedures += bytes - reported_bytes_;
    reported_bytes_ = bytes;
  }

  static size_t bytes_without_owner() {
    size_t bytes = 0;
    pinned_iterator place;
    pinned_start_iterate(pinned_values, &place);
    while (const PinnedValue* entry = pinned_iterate(pinned_values, &place))
      bytes += entry->value->owner_count() == 0 ? entry->value->block_size() : 0;
    return bytes;
  }

  size_t bytes_ = 0;
  size_t checked_bytes_ = 0;
  size_t reported_bytes_ = 0;
  bool is_beyond_transaction_ = false;
  bool is_used_up_ = false;
};

PinBudget pin_budget;

// The CALL and DO statements that have not returned.
int running_procedures = 0;

// A procedure's variables outlast its transactions, and PL/pgSQL does not resolve the references in
// a record that a function has returned. A process that exits runs no PG_CATCH.
bool is_in_procedure() { return running_procedures > 0 && !proc_exit_inprogress; }

// A worker's references outlive it in its leader, so its pins go on a list of the leader's. The
// leader reads that list only while it has no workers.
struct WorkerPins {
  static constexpr size_t kCapacity = 510;

  WorkerPins* next = nullptr;
  size_t count = 0;
  LargeValue* values[kCapacity];
};

// By the leader's number among the server's processes.
std::atomic<WorkerPins*>* worker_pins = nullptr;

std::atomic<WorkerPins*>& worker_pins_of(const PGPROC& leader) {
  return worker_pins[&leader - ProcGlobal->allProcs];
}

// The part of the leader's list in which this worker can note one more pin. Null if memory is full.
WorkerPins* room_in_leader() {
  static WorkerPins* current = nullptr;
  if (current != nullptr && current->count < WorkerPins::kCapacity) return current;
  current = shared_arena().create<WorkerPins>(Urgency::kWithinLimit);
  if (current != nullptr)
    current->next = worker_pins_of(*MyProc->lockGroupLeader).exchange(current);
  return current;
}

// Calls take(value), which disposes of one pin, for each pin of the workers. It may raise an error
// instead.
template <typename Take>
void drain_worker_pins(Take take) {
  std::atomic<WorkerPins*>& list = worker_pins_of(*MyProc);
  while (WorkerPins* first = list) {
    for (; first->count > 0; first->count--) take(*first->values[first->count - 1]);
    list = first->next;
    shared_arena().destroy(first);
  }
}

bool is_pinned(LargeValue& value) {
  return pinned_values != nullptr && pinned_lookup(pinned_values, &value) != nullptr;
}

// False if the value was there already.
bool add_to_pinned(LargeValue& value) {
  constexpr uint32 kInitialSize = 8;
  if (pinned_values == nullptr)
    pinned_values = pinned_create(TopMemoryContext, kInitialSize, nullptr);
  bool found = false;
  pinned_insert(pinned_values, &value, &found);
  if (!found) pin_budget.add(value);
  return !found;
}

}  // namespace

void create_value_references(Arena& arena) {
  const size_t processes = ProcGlobal->allProcCount;
  worker_pins = static_cast<std::atomic<WorkerPins*>*>(
      arena.allocate(processes * sizeof *worker_pins, Urgency::kEssential));
  if (worker_pins == nullptr) fail_at_start();
  for (size_t number = 0; number < processes; number++)
    new (worker_pins + number) std::atomic<WorkerPins*>(nullptr);
  pinned_by_procedures = &create_at_start<std::atomic<size_t>>(arena);
}

// The pointer is kept in the value's own block. Every process that pins the value writes the same
// bytes there.
Datum reference_if_large(Datum value, TupleDesc descriptor, size_t column) {
  const auto& shape = shape_of(descriptor, column);
  auto* bytes = reinterpret_cast<varlena*>(DatumGetPointer(value));
  if (shape.attlen != -1 || !is_packable(shape) || !is_large_value(bytes)) return value;
  LargeValue& large = LargeValue::around(bytes);
  if (pin_budget.is_used_up() && !is_pinned(large)) return value;
  WorkerPins* leader = IsParallelWorker() ? room_in_leader() : nullptr;
  if (IsParallelWorker() && leader == nullptr) return value;

  assert(large.size() == VARSIZE(bytes) && large.host_pointer().size() >= INDIRECT_POINTER_SIZE);
  std::byte* pointer = large.host_pointer().data();
  if (add_to_pinned(large)) {
    large.pin();
    if (leader != nullptr) leader->values[leader->count++] = &large;
    SET_VARTAG_EXTERNAL(pointer, VARTAG_INDIRECT);
    store_unaligned(reinterpret_cast<std::byte*>(VARDATA_EXTERNAL(pointer)),
                    varatt_indirect{bytes});
  }
  return PointerGetDatum(pointer);
}

const varlena* referenced_value(const varlena* external) {
  if (!VARATT_IS_EXTERNAL_INDIRECT(external)) return nullptr;
  const varlena* value = load_unaligned<varatt_indirect>(
                             reinterpret_cast<const std::byte*>(external) + VARHDRSZ_EXTERNAL)
                             .pointer;
  return shared_arena().contains(value) ? value : nullptr;
}

void adopt_pins_of_workers() {
  if (IsInParallelMode()) return;
  drain_worker_pins([](LargeValue& value) {
    if (!add_to_pinned(value)) value.unpin(shared_arena());
  });
}

void keep_pins_during(Work procedure) {
  running_procedures++;
  PG_TRY();
  procedure();
  PG_CATCH();
  running_procedures--;
  PG_RE_THROW();
  PG_END_TRY();
  running_procedures--;
}

// Without a snapshot the server refuses to follow a TOAST pointer, so it keeps none, except in a
// cursor: among its parameters, or in the rows that it has fetched from another.
void unpin_values_if_idle() {
  if (pinned_values != nullptr && !is_in_procedure() && !IsInParallelMode() &&
      !HaveRegisteredOrActiveSnapshot() && !has_open_cursor()) {
    unpin_values();
  }
}

void unpin_values() {
  if (IsParallelWorker()) return;
  if (is_in_procedure()) return pin_budget.outlast_transaction();
  pin_budget.reset();
  drain_worker_pins([](LargeValue& value) { value.unpin(shared_arena()); });
  if (pinned_values == nullptr) return;
  pinned_iterator place;
  pinned_start_iterate(pinned_values, &place);
  while (const PinnedValue* entry = pinned_iterate(pinned_values, &place))
    entry->value->unpin(shared_arena());
  pinned_destroy(std::exchange(pinned_values, nullptr));
}

}  // namespace mmrel
