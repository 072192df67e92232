#include "mmrel/pg/shared_memory.h"

#include <fcntl.h>
#include <unistd.h>

#include "mmrel/memory/machine.h"

extern "C" {
#include "common/file_utils.h"
#include "storage/fd.h"
#include "utils/guc.h"
#include "utils/timestamp.h"
}

namespace mmrel {
namespace {

constexpr int kMinLimitBlocks = 1024 * 1024 / BLCKSZ;

constexpr int kMaxSwapMegabytes = 32 * 1024 * 1024;

Arena* arena = nullptr;
int limit_blocks = 0;
bool is_eviction_on = true;
char* swap_directory = nullptr;
int swap_limit_megabytes = 0;
int lock_tranche = 0;

size_t bytes_of(int blocks) { return static_cast<size_t>(blocks) * BLCKSZ; }

// Only the postmaster sets the arena's limit. A backend may process a reload late, and a parallel
// worker resets the setting to its default before it takes its leader's value.
void assign_limit(int blocks, void* /*extra*/) {
  if (arena != nullptr && !IsUnderPostmaster) arena->set_limit(bytes_of(blocks));
}

void assign_eviction(bool is_on, void* /*extra*/) {
  if (arena != nullptr && !IsUnderPostmaster) arena->set_may_swap(is_on);
}

// The file has no name from the start, so it goes with the server's processes. Backups would pass
// over a name with this prefix.
SwapFile create_swap_file() {
  char* path = psprintf("%s/%s.mmrel.XXXXXX", *swap_directory != '\0' ? swap_directory : DataDir,
                        PG_TEMP_FILE_PREFIX);
  const int descriptor = mkostemp(path, O_CLOEXEC);
  if (descriptor < 0 || unlink(path) != 0) {
    ereport(FATAL, errcode_for_file_access(),
            errmsg("could not create mmrel's swap file \"%s\": %m", path),
            errhint("Set mmrel.swap_directory to a directory that the server can write to."));
  }
  pfree(path);
  return {descriptor, static_cast<size_t>(swap_limit_megabytes) << 20};
}

const char* format_bytes(size_t bytes) {
  constexpr size_t kMinInMegabytes = size_t{10} << 20;
  return bytes >= kMinInMegabytes ? psprintf("%zu MB", bytes >> 20)
                                  : psprintf("%zu kB", bytes >> 10);
}

const char* sentence_on(const LimitUsage& usage) {
  if (usage.quota_scope == QuotaScope::kServer) {
    return psprintf("mmrel tables use %s, and mmrel.memory_limit is %s.", format_bytes(usage.used),
                    format_bytes(usage.limit));
  }
  return psprintf("The mmrel tables of the table's %s use %s, and its mmrel.memory_quota is %s.",
                  usage.quota_scope == QuotaScope::kRole ? "owner" : "database",
                  format_bytes(usage.used), format_bytes(usage.limit));
}

const char* how_to_raise(QuotaScope quota_scope) {
  if (quota_scope == QuotaScope::kServer) return "Raise mmrel.memory_limit and reload";
  return quota_scope == QuotaScope::kRole ? "Raise mmrel.memory_quota with ALTER ROLE"
                                          : "Raise mmrel.memory_quota with ALTER DATABASE";
}

// These two add a detail and a hint to a report. They name no role or database, because the caller
// may hold locks that forbid reading the catalog.
int describe_memory(const LimitUsage& usage) {
  errdetail("%s", sentence_on(usage));
  return errhint("%s, or move a table back with SET ACCESS METHOD heap.",
                 how_to_raise(usage.quota_scope));
}

int describe_shortage(const Shortage& shortage) {
  const LimitUsage usage = shortage.quota.value_or(server_limit_usage(*arena));
  const char* raise = how_to_raise(usage.quota_scope);
  switch (shortage.cause) {
    case Shortage::Cause::kUnknown:
      return describe_memory(usage);
    case Shortage::Cause::kPinned:
      if (!arena->evictor().is_running()) {
        errdetail("%s The table is pinned, and mmrel's evictor is not running.",
                  sentence_on(usage));
        return errhint("%s, or leave the evictor one of max_worker_processes.", raise);
      }
      if (const size_t kept = arena->counts().replaced_bytes; kept > usage.limit / 32) {
        errdetail(
            "%s The table is pinned, and %s of evicted large values stay in memory for open "
            "transactions that have used their tables.",
            sentence_on(usage), format_bytes(kept));
        return errhint("%s, or end those transactions.", raise);
      }
      errdetail("%s The table is pinned, and nothing else can leave memory.", sentence_on(usage));
      return errhint("%s, or let the table use the swap file with mmrel.unpin.", raise);
    case Shortage::Cause::kSwapFile:
      errdetail(
          "%s The swap file has %s, and cannot grow: %s.", sentence_on(usage),
          format_bytes(arena->bytes_swapped()),
          shortage.error == EFBIG ? "it has reached mmrel.swap_limit" : strerror(shortage.error));
      return errhint(
          "%s, make room for the swap file, or end any old transaction that mmrel.horizon shows.",
          raise);
    case Shortage::Cause::kOldVersions:
      errdetail(
          "%s Of that, %s is undo: old row versions that an open snapshot or transaction needs.",
          sentence_on(usage), format_bytes(arena->bytes_in(Pool::kNotes)));
      return errhint("%s, or end the transaction that mmrel.horizon shows.", raise);
  }
  pg_unreachable();
}

}  // namespace

// After a crash the old arena may be corrupt, and no process is left that uses it.
Arena& map_shared_arena() {
  assert(!IsUnderPostmaster);
  if (arena != nullptr) Arena::unmap(arena);

  // Room for any limit that a reload may bring, and for essential allocations beyond it.
  const size_t limit = bytes_of(limit_blocks);
  const size_t capacity = 2 * std::max(machine_memory(), limit);
  const SwapFile swap = create_swap_file();
  arena = Arena::map(capacity, limit, swap);
  if (arena == nullptr) {
    ereport(
        FATAL, errcode(ERRCODE_OUT_OF_MEMORY),
        errmsg("could not reserve %zu MB of address space for mmrel: %m",
               (capacity + swap.capacity) >> 20),
        errhint(
            "Raise the server's limit on virtual memory (ulimit -v), or lower mmrel.swap_limit."));
  }
  arena->set_may_swap(is_eviction_on);
  lock_tranche = LWLockNewTrancheId();
  LWLockRegisterTranche(lock_tranche, "mmrel");
  return *arena;
}

void define_memory_settings() {
  const size_t memory = std::min(machine_memory(), container_memory());
  const size_t quarter = std::clamp<size_t>(memory / 4 / BLCKSZ, kMinLimitBlocks, INT_MAX);
  limit_blocks = static_cast<int>(quarter / kMinLimitBlocks * kMinLimitBlocks);
  DefineCustomIntVariable(
      "mmrel.memory_limit", "Sets the most memory that mmrel tables and their indexes may use.",
      "The default is a quarter of the machine's memory, or of the container's.", &limit_blocks,
      limit_blocks, kMinLimitBlocks, INT_MAX, PGC_SIGHUP, GUC_UNIT_BLOCKS, nullptr, assign_limit,
      nullptr);
  DefineCustomBoolVariable("mmrel.eviction",
                           "Lets cold parts of mmrel tables leave memory when it is full.",
                           "While it is off, every table is pinned.", &is_eviction_on, true,
                           PGC_SIGHUP, 0, nullptr, assign_eviction, nullptr);
  DefineCustomStringVariable("mmrel.swap_directory",
                             "Sets the directory of the file for what has left memory.",
                             "Empty means the data directory.", &swap_directory, "", PGC_POSTMASTER,
                             GUC_SUPERUSER_ONLY, nullptr, nullptr, nullptr);
  swap_limit_megabytes =
      static_cast<int>(std::min<size_t>(32 * machine_memory() >> 20, kMaxSwapMegabytes));
  DefineCustomIntVariable(
      "mmrel.swap_limit", "Sets the most disk space that mmrel's swap file may use.",
      "The default is 32 times the machine's memory.", &swap_limit_megabytes, swap_limit_megabytes,
      2, kMaxSwapMegabytes, PGC_POSTMASTER, GUC_UNIT_MB, nullptr, nullptr, nullptr);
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
  if (account.may_swap()) return;
  const LimitUsage limit_usage = account.tightest_limit();
  // Eviction keeps the limit nearly full, and makes room for a pinned table until that fills it.
  const size_t used = arena->may_swap() ? account.bytes() : limit_usage.used;
  if (static_cast<double>(used) <= kNearlyFull * static_cast<double>(limit_usage.limit)) return;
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

void fail_out_of_memory(const char* table) { fail_out_of_memory(table, Account::take_shortage()); }

void fail_out_of_memory(const char* table, const Shortage& shortage) {
  assert(!lock_order::holds_latch());
  ereport(ERROR, errcode(ERRCODE_OUT_OF_MEMORY),
          errmsg("out of memory for mmrel table \"%s\"", table), describe_shortage(shortage));
}

}  // namespace mmrel
