#include "mmrel/pg/shared_memory.h"

#include "mmrel/memory/machine.h"

extern "C" {
#include "utils/guc.h"
#include "utils/timestamp.h"
}

namespace mmrel {
namespace {

constexpr int kLeastLimitBlocks = 1024 * 1024 / BLCKSZ;

Arena* arena = nullptr;
int limit_blocks = 0;
int lock_tranche = 0;
void (*start_callback)(Arena&) = nullptr;
shmem_startup_hook_type next_startup_hook = nullptr;

size_t bytes_of(int blocks) { return static_cast<size_t>(blocks) * BLCKSZ; }

// Only the postmaster's value is the server's. A backend takes a reload late, and a parallel worker
// goes through the default to its leader's value.
void assign_limit(int blocks, void* /*extra*/) {
  if (arena != nullptr && !IsUnderPostmaster) arena->set_limit(bytes_of(blocks));
}

// After a crash the old arena cannot be trusted, and no process is left that uses it.
void map_arena() {
  if (next_startup_hook != nullptr) next_startup_hook();
  if (arena != nullptr) Arena::unmap(arena);

  // Room for any limit that a reload may bring, and for essential allocations beyond it.
  const size_t limit = bytes_of(limit_blocks);
  const size_t capacity = 2 * std::max(machine_memory(), limit);
  arena = Arena::map(capacity, limit);
  if (arena == nullptr) {
    ereport(FATAL, errcode(ERRCODE_OUT_OF_MEMORY),
            errmsg("could not reserve %zu MB of address space for mmrel: %m", capacity >> 20),
            errhint("Raise the server's limit on virtual memory (ulimit -v)."));
  }
  lock_tranche = LWLockNewTrancheId();
  LWLockRegisterTranche(lock_tranche, "mmrel");
  start_callback(*arena);
}

const char* amount(size_t bytes) {
  constexpr size_t kLeastInMegabytes = size_t{10} << 20;
  return bytes >= kLeastInMegabytes ? psprintf("%zu MB", bytes >> 20)
                                    : psprintf("%zu kB", bytes >> 10);
}

// It names no role or database, since the caller may hold locks that forbid a look at the catalog.
int describe_memory(const Allowance& allowance) {
  constexpr const char* kOtherWay = "or move a table back with SET ACCESS METHOD heap";
  if (allowance.payer == Payer::kServer) {
    errdetail("mmrel tables use %s, and mmrel.memory_limit is %s.", amount(allowance.used),
              amount(allowance.limit));
    return errhint("Raise mmrel.memory_limit and reload, %s.", kOtherWay);
  }
  const bool of_role = allowance.payer == Payer::kRole;
  errdetail("The mmrel tables of the table's %s use %s, and its mmrel.memory_quota is %s.",
            of_role ? "owner" : "database", amount(allowance.used), amount(allowance.limit));
  return errhint("Raise mmrel.memory_quota with ALTER %s, %s.", of_role ? "ROLE" : "DATABASE",
                 kOtherWay);
}

}  // namespace

void install_shared_memory(void (*on_start)(Arena&)) {
  const size_t memory = std::min(machine_memory(), container_memory());
  const size_t quarter = std::clamp<size_t>(memory / 4 / BLCKSZ, kLeastLimitBlocks, INT_MAX);
  limit_blocks = static_cast<int>(quarter / kLeastLimitBlocks * kLeastLimitBlocks);
  DefineCustomIntVariable(
      "mmrel.memory_limit", "Sets the most memory that mmrel tables and their indexes may use.",
      "The default is a quarter of the machine's memory, or of the container's.", &limit_blocks,
      limit_blocks, kLeastLimitBlocks, INT_MAX, PGC_SIGHUP, GUC_UNIT_BLOCKS, nullptr, assign_limit,
      nullptr);

  start_callback = on_start;
  next_startup_hook = std::exchange(shmem_startup_hook, map_arena);
}

Arena& shared_arena() {
  if (arena == nullptr) {
    ereport(
        ERROR, errcode(ERRCODE_OBJECT_NOT_IN_PREREQUISITE_STATE),
        errmsg("mmrel was not loaded when the server started"),
        errdetail("mmrel tables live in shared memory, which only a preloaded library can map."),
        errhint("Add mmrel to shared_preload_libraries and restart the server."));
  }
  return *arena;
}

LocalMemory arena_memory() {
  return {[](void* /*context*/, size_t size) {
            void* block = shared_arena().allocate(size, Urgency::kEssential);
            if (block == nullptr) {
              ereport(ERROR, errcode(ERRCODE_OUT_OF_MEMORY),
                      errmsg("out of shared memory for mmrel"),
                      describe_memory(server_allowance(*arena)));
            }
            return block;
          },
          [](void* block) { shared_arena().release(block); }, nullptr};
}

void initialize_lock(LWLock& lock) { LWLockInitialize(&lock, lock_tranche); }

void require_test_rights() {
  require_preload();
  if (!superuser()) {
    ereport(ERROR, errcode(ERRCODE_INSUFFICIENT_PRIVILEGE),
            errmsg("must be superuser to crash or damage mmrel"));
  }
}

// For tests, which declare it themselves.
MMREL_FUNCTION(mmrel_ration_memory) {
  require_test_rights();
  PG_RETURN_UINT64(arena->ration(PG_GETARG_INT64(0), PG_GETARG_INT64(1)));
}

void warn_if_nearly_full(const Account& account) {
  constexpr double kNearlyFull = 0.8;
  static TimestampTz warned_at = 0;
  const Allowance allowance = account.tightest();
  if (allowance.share_used() <= kNearlyFull) return;
  const TimestampTz now = GetCurrentTimestamp();
  if (now - warned_at < USECS_PER_MINUTE) return;
  warned_at = now;
  ereport(WARNING, errcode(ERRCODE_WARNING), errmsg("mmrel's memory is nearly full"),
          describe_memory(allowance));
}

void warn_of_unloaded(const char* table, const Allowance& allowance) {
  ereport(WARNING, errcode(ERRCODE_OUT_OF_MEMORY),
          errmsg("too little memory to load mmrel table \"%s\" in the background", table),
          describe_memory(allowance));
}

void fail_out_of_memory(const char* table) {
  ereport(ERROR, errcode(ERRCODE_OUT_OF_MEMORY),
          errmsg("out of memory for mmrel table \"%s\"", table),
          describe_memory(Account::take_refusal().value_or(server_allowance(*arena))));
}

}  // namespace mmrel
