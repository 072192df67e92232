#include "mmrel/pg/shared_memory.h"

#include "mmrel/memory/machine.h"

extern "C" {
#include "utils/guc.h"
#include "utils/timestamp.h"
}

namespace mmrel {
namespace {

constexpr int kMinLimitBlocks = 1024 * 1024 / BLCKSZ;

Arena* arena = nullptr;
int limit_blocks = 0;
int lock_tranche = 0;

size_t bytes_of(int blocks) { return static_cast<size_t>(blocks) * BLCKSZ; }

// Only the postmaster sets the arena's limit. A backend may process a reload late, and a parallel
// worker resets the setting to its default before it takes its leader's value.
void assign_limit(int blocks, void* /*extra*/) {
  if (arena != nullptr && !IsUnderPostmaster) arena->set_limit(bytes_of(blocks));
}

const char* format_bytes(size_t bytes) {
  constexpr size_t kMinInMegabytes = size_t{10} << 20;
  return bytes >= kMinInMegabytes ? psprintf("%zu MB", bytes >> 20)
                                  : psprintf("%zu kB", bytes >> 10);
}

// Adds a detail and a hint to a report. They name no role or database, because the caller may hold
// locks that forbid reading the catalog.
int describe_memory(const LimitUsage& limit_usage) {
  constexpr const char* kAlternative = "or move a table back with SET ACCESS METHOD heap";
  if (limit_usage.quota_scope == QuotaScope::kServer) {
    errdetail("mmrel tables use %s, and mmrel.memory_limit is %s.", format_bytes(limit_usage.used),
              format_bytes(limit_usage.limit));
    return errhint("Raise mmrel.memory_limit and reload, %s.", kAlternative);
  }
  const bool of_role = limit_usage.quota_scope == QuotaScope::kRole;
  errdetail("The mmrel tables of the table's %s use %s, and its mmrel.memory_quota is %s.",
            of_role ? "owner" : "database", format_bytes(limit_usage.used),
            format_bytes(limit_usage.limit));
  return errhint("Raise mmrel.memory_quota with ALTER %s, %s.", of_role ? "ROLE" : "DATABASE",
                 kAlternative);
}

}  // namespace

// After a crash the old arena may be corrupt, and no process is left that uses it.
Arena& map_shared_arena() {
  assert(!IsUnderPostmaster);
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
  return *arena;
}

void define_memory_limit() {
  const size_t memory = std::min(machine_memory(), container_memory());
  const size_t quarter = std::clamp<size_t>(memory / 4 / BLCKSZ, kMinLimitBlocks, INT_MAX);
  limit_blocks = static_cast<int>(quarter / kMinLimitBlocks * kMinLimitBlocks);
  DefineCustomIntVariable(
      "mmrel.memory_limit", "Sets the most memory that mmrel tables and their indexes may use.",
      "The default is a quarter of the machine's memory, or of the container's.", &limit_blocks,
      limit_blocks, kMinLimitBlocks, INT_MAX, PGC_SIGHUP, GUC_UNIT_BLOCKS, nullptr, assign_limit,
      nullptr);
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
                      describe_memory(server_limit_usage(*arena)));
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

// Makes allocations fail. The extension's script does not declare this function; tests do.
MMREL_FUNCTION(mmrel_ration_memory) {
  require_test_rights();
  PG_RETURN_UINT64(arena->inject_failures(PG_GETARG_INT64(0), PG_GETARG_INT64(1)));
}

void warn_if_nearly_full(const Account& account) {
  constexpr double kNearlyFull = 0.8;
  static TimestampTz warned_at = 0;
  const LimitUsage limit_usage = account.tightest_limit();
  if (limit_usage.share_used() <= kNearlyFull) return;
  const TimestampTz now = GetCurrentTimestamp();
  if (now - warned_at < USECS_PER_MINUTE) return;
  warned_at = now;
  ereport(WARNING, errcode(ERRCODE_WARNING), errmsg("mmrel's memory is nearly full"),
          describe_memory(limit_usage));
}

void warn_too_large_to_load(const char* table, const LimitUsage& limit_usage) {
  ereport(WARNING, errcode(ERRCODE_OUT_OF_MEMORY),
          errmsg("too little memory to load mmrel table \"%s\" in the background", table),
          describe_memory(limit_usage));
}

void fail_out_of_memory(const char* table) {
  assert(!lock_order::holds_latch());
  ereport(ERROR, errcode(ERRCODE_OUT_OF_MEMORY),
          errmsg("out of memory for mmrel table \"%s\"", table),
          describe_memory(Account::take_refusing_quota().value_or(server_limit_usage(*arena))));
}

}  // namespace mmrel
