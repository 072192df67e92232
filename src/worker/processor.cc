#include "mmrel/worker/processor.h"

#include "mmrel/pg/settings.h"
#include "mmrel/recovery/load.h"
#include "mmrel/recovery/open.h"
#include "mmrel/recovery/pass.h"
#include "mmrel/recovery/requests.h"
#include "mmrel/table/processor_latch.h"
#include "mmrel/table/registry.h"
#include "mmrel/txn/stored_keys.h"
#include "mmrel/worker/background_worker.h"
#include "mmrel/worker/discovery.h"
#include "mmrel/worker/index_loader.h"
#include "mmrel/worker/saver.h"
#include "mmrel/worker/scheduler.h"
#include "mmrel/worker/shrinker.h"
#include "mmrel/worker/sweeper.h"
#include "mmrel/worker/watcher.h"

extern "C" {
#include "catalog/pg_database.h"
#include "postmaster/interrupt.h"
#include "storage/latch.h"
#include "storage/procarray.h"
}

namespace mmrel {
namespace {

constexpr int kNapMilliseconds = 1000;
constexpr Seconds kPauseAfterError = 10;
constexpr size_t kPartitionsPerStep = 128;

// Calls step(table) in a transaction, unless the table or its database is going away. Returns the
// step's result, which says whether it made progress.
bool work_on(const FileKey& key, bool (*step)(Table&)) {
  Table* table = pin_table(key);
  if (table == nullptr) return false;

  bool progressed = false;
  const auto locked_work = [&] {
    LOCKTAG tag;
    SET_LOCKTAG_OBJECT(tag, InvalidOid, DatabaseRelationId, key.database, 0);
    if (LockAcquire(&tag, RowExclusiveLock, false, true) != LOCKACQUIRE_NOT_AVAIL)
      progressed = step(*table);
  };
  on_failure(
      [&] {
        if (!try_in_transaction(locked_work))
          table->workers.retry_at = seconds_now() + kPauseAfterError;
      },
      [&] { unpin_table(*table); });
  unpin_table(*table);
  return progressed;
}

// This uses the horizon of all databases. If that lags, writers and VACUUM sort the log with their
// own database's horizon.
bool sort_step(Table& table) {
  assert(table.pins > 0);
  const Xid horizon = GetOldestNonRemovableTransactionId(nullptr);
  if (table.backlog.is_blocked(horizon) && !table.backlog.has_checkpoints_left) return false;
  bool progressed = false;
  table.sort_gate.hold_if_free(
      [&] { progressed = run_pass(table.file, table, horizon, Checkpoints::kDue); });
  table.backlog.pass_due_since = seconds_now();
  return progressed;
}

// Preloading a pinned table stops short of a memory limit, to leave room for the tables that
// statements ask for. Any other table goes on into the swap file.
bool has_room_for(Table& table, size_t bytes) {
  if (table.account.may_swap()) return true;
  const LimitUsage limit_usage = table.account.tightest_limit(bytes);
  if (limit_usage.used + bytes < preload_mark(limit_usage.limit)) return true;
  if (!std::exchange(table.workers.is_known_not_to_fit, true)) {
    warn_too_large_to_load(NameStr(table.file.table_name), limit_usage);
  }
  return false;
}

// If the unsorted log is too long for the partitions to stay absent, it is sorted first, unless a
// statement is waiting for the table.
bool open_step(Table& table) {
  assert(table.pins > 0);
  const Xid horizon = GetOldestNonRemovableTransactionId(nullptr);
  const Backlog& backlog = table.backlog;
  if (!RecoveryInProgress() &&
      (table.open_state == OpenState::kClosed || table.mirror != nullptr)) {
    table.sort_gate.hold([&] { open_file(table.file, table); });
  } else if (!table.loading.is_wanted.exchange(false) && backlog.log_bytes > backlog.pass_limit() &&
             !backlog.is_blocked(horizon)) {
    return sort_step(table);
  } else {
    open_rows(table.file, table, horizon);
  }
  return true;
}

bool drop_step(Table& table) {
  assert(!RecoveryInProgress() && table.pins > 0);
  drop_retired_key_sets(table.file, table);
  return true;
}

// Serves requests, and loads up to kOthers other partitions. If another process holds the load
// gate, that process serves the requests instead.
template <size_t kOthers>
bool recover_step(Table& table) {
  assert(table.pins > 0);
  const size_t absent = std::min<size_t>(table.loading.partitions, kPartitionsPerStep);
  bool progressed = false;
  if (!has_room_for(table, absent * kFrameSize)) return false;
  table.loading.load_gate.hold_if_free([&] {
    load_step(table.file, table, kOthers);
    progressed = true;
  });
  if (progressed) wake_requesters(table);
  return progressed;
}

struct DueSteps {
  bool opening = false;
  bool sorting = false;
  bool dropping = false;
  bool serving = false;
  size_t absent = 0;
  double heat = 0;  // per absent partition
};

DueSteps due_steps_of(const FileKey& key) {
  DueSteps due;
  Table* table = pin_table(key);
  if (table == nullptr) return due;
  if (table->workers.retry_at <= seconds_now()) {
    const bool writes = !RecoveryInProgress();
    const bool is_open =
        table->open_state == OpenState::kRows && (table->mirror == nullptr || !writes);
    const size_t absent = is_open ? table->loading.partitions.load() : 0;
    const bool loads = !table->loading.only_on_request;
    due.opening = !is_open && ((loads && writes) || table->loading.is_wanted);
    due.sorting = is_open && writes && is_pass_due(*table);
    due.dropping = is_open && writes && has_retired_key_sets(*table);
    due.serving = absent > 0 && count_requests(*table) > 0;
    due.absent = loads ? absent : 0;
    due.heat = static_cast<double>(table->loading.heat + 1) / static_cast<double>(due.absent + 1);
  }
  unpin_table(*table);
  return due;
}

// Runs the due steps of each table. Of the tables with many absent partitions, only the hottest is
// loaded further, so that no small table waits for a large one.
bool run_round() {
  std::optional<FileKey> hottest;
  double max_heat = 0;
  bool progressed = false;
  for (std::optional<FileKey> key; (key = next_table(key));) {
    CHECK_FOR_INTERRUPTS();
    const DueSteps due = due_steps_of(*key);
    if (due.opening) progressed |= work_on(*key, open_step);
    if (due.dropping) progressed |= work_on(*key, drop_step);
    if (due.sorting) progressed |= work_on(*key, sort_step);
    if (due.serving) progressed |= work_on(*key, recover_step<0>);
    if (due.absent > kPartitionsPerStep) {
      if (due.heat > max_heat) hottest = key;
      max_heat = std::max(max_heat, due.heat);
    } else if (due.absent > 0) {
      progressed |= work_on(*key, recover_step<kPartitionsPerStep>);
    }
  }
  if (hottest) progressed |= work_on(*hottest, recover_step<kPartitionsPerStep>);
  return progressed;
}

}  // namespace

// pg_upgrade replaces the files under a running server.
void install_recovery_processor() {
  assert(process_shared_preload_libraries_in_progress);
  if (IsBinaryUpgrade) return;
  BackgroundWorker worker = describe_worker("mmrel recovery processor", "mmrel_run_processor");
  worker.bgw_restart_time = 1;
  RegisterBackgroundWorker(&worker);
}

extern "C" PGDLLEXPORT void mmrel_run_processor(Datum /*argument*/) {
  initialize_worker(InvalidOid);
  set_processor_latch(MyLatch);
  before_shmem_exit([](int /*code*/, Datum /*argument*/) { set_processor_latch(nullptr); }, 0);

  WorkerScheduler sweeps("mmrel sweeper", "mmrel_run_sweeper", claim_sweep);
  WorkerScheduler saves("mmrel order saver", "mmrel_run_saver", claim_save);
  WorkerScheduler shrinks("mmrel file shrinker", "mmrel_run_shrinker", claim_shrink);
  WorkerScheduler loads("mmrel index loader", "mmrel_run_index_loader", claim_index_load);
  TableWatcher watcher;
  for (TableDiscovery discovery;;) {
    ResetLatch(MyLatch);
    CHECK_FOR_INTERRUPTS();
    if (ConfigReloadPending) {
      ConfigReloadPending = false;
      ProcessConfigFile(PGC_SIGHUP);
    }
    bool is_watching = false;
    if (settings().recovery_processor) {
      is_watching = watcher.advance();
      loads.advance();
      if (!RecoveryInProgress()) {
        discovery.advance();
        sweeps.advance();
        saves.advance();
        shrinks.advance();
      }
      if (run_round()) continue;
    }
    // An open file of a dropped table would keep its disk space.
    smgrreleaseall();
    (void)WaitLatch(MyLatch, WL_LATCH_SET | WL_TIMEOUT | WL_EXIT_ON_PM_DEATH,
                    is_watching ? TableWatcher::kMillisecondsBetweenLooks : kNapMilliseconds,
                    wait_event("MmrelProcessorMain"));
  }
}

}  // namespace mmrel
