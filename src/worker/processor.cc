#include "mmrel/worker/processor.h"

#include "mmrel/pg/settings.h"
#include "mmrel/recovery/load.h"
#include "mmrel/recovery/open.h"
#include "mmrel/recovery/pass.h"
#include "mmrel/recovery/requests.h"
#include "mmrel/txn/registry.h"
#include "mmrel/txn/stored_keys.h"

extern "C" {
#include "catalog/pg_database.h"
#include "postmaster/interrupt.h"
#include "storage/latch.h"
#include "storage/procarray.h"
#include "tcop/tcopprot.h"
}

namespace mmrel {
namespace {

constexpr int kNapMilliseconds = 1000;
constexpr Seconds kPauseAfterError = 10;
constexpr size_t kPartitionsPerStep = 128;

// Calls step(table), which returns whether it got anywhere, unless the table or its database is
// going away.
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
        if (!try_in_transaction(locked_work)) table->retry_at = seconds_now() + kPauseAfterError;
      },
      [&] { unpin_table(*table); });
  unpin_table(*table);
  return progressed;
}

// The horizon is that of all databases. Where it lags, writers and VACUUM sort with their own.
bool sort_step(Table& table) {
  const Xid horizon = GetOldestNonRemovableTransactionId(nullptr);
  if (table.backlog.is_blocked(horizon) && !table.backlog.has_checkpoints_left) return false;
  bool progressed = false;
  table.sort_gate.hold_if_free(
      [&] { progressed = run_pass(table.file, table, horizon, Checkpoints::kDue); });
  table.backlog.neglected_since = seconds_now();
  return progressed;
}

// What is left below a limit is for the tables that statements ask for.
bool has_room_for(Table& table, size_t bytes) {
  constexpr double kShareOfPreloads = 0.875;
  const Allowance allowance = table.account.tightest(bytes);
  if (allowance.share_used(bytes) < kShareOfPreloads) return true;
  if (!std::exchange(table.is_known_not_to_fit, true)) {
    warn_of_unloaded(NameStr(table.file.table_name), allowance);
  }
  return false;
}

// A log that is too long to leave the partitions absent is sorted first, unless a statement waits.
bool open_step(Table& table) {
  const Xid horizon = GetOldestNonRemovableTransactionId(nullptr);
  const Backlog& backlog = table.backlog;
  if (!RecoveryInProgress() && (table.openness == Openness::kClosed || table.mirror != nullptr)) {
    table.sort_gate.hold([&] { open_file(table.file, table); });
  } else if (!table.demand.is_wanted.exchange(false) && backlog.log_bytes > backlog.pass_limit() &&
             !backlog.is_blocked(horizon)) {
    return sort_step(table);
  } else {
    open_rows(table.file, table, horizon);
  }
  return true;
}

bool drop_step(Table& table) {
  drop_retired_key_sets(table.file, table);
  return true;
}

// Whoever has the gate serves the requests.
template <size_t kOthers>
bool recover_step(Table& table) {
  const size_t absent = std::min<size_t>(table.demand.partitions, kPartitionsPerStep);
  bool progressed = false;
  if (!has_room_for(table, absent * kFrameSize)) return false;
  table.demand.load_gate.hold_if_free([&] {
    load_step(table.file, table, kOthers);
    progressed = true;
  });
  if (progressed) wake_requesters(table);
  return progressed;
}

struct Needs {
  bool opening = false;
  bool sorting = false;
  bool dropping = false;
  bool serving = false;
  size_t absent = 0;
  double heat = 0;  // for each absent partition
};

Needs needs_of(const FileKey& key) {
  Needs needs;
  Table* table = pin_table(key);
  if (table == nullptr) return needs;
  if (table->retry_at <= seconds_now()) {
    const bool writes = !RecoveryInProgress();
    const bool is_open =
        table->openness == Openness::kRows && (table->mirror == nullptr || !writes);
    const size_t absent = is_open ? table->demand.partitions.load() : 0;
    const bool loads = !table->demand.only_on_request;
    needs.opening = !is_open && ((loads && writes) || table->demand.is_wanted);
    needs.sorting = is_open && writes && is_pass_due(*table);
    needs.dropping = is_open && writes && has_retired_key_sets(*table);
    needs.serving = absent > 0 && count_requests(*table) > 0;
    needs.absent = loads ? absent : 0;
    needs.heat =
        static_cast<double>(table->demand.heat + 1) / static_cast<double>(needs.absent + 1);
  }
  unpin_table(*table);
  return needs;
}

// A step for each table, except that of the large ones only the hottest is loaded further. So no
// small table waits for a large one.
bool run_round() {
  std::optional<FileKey> hottest;
  double most_heat = 0;
  bool progressed = false;
  for (std::optional<FileKey> key; (key = next_table(key));) {
    CHECK_FOR_INTERRUPTS();
    const Needs needs = needs_of(*key);
    if (needs.opening) progressed |= work_on(*key, open_step);
    if (needs.dropping) progressed |= work_on(*key, drop_step);
    if (needs.sorting) progressed |= work_on(*key, sort_step);
    if (needs.serving) progressed |= work_on(*key, recover_step<0>);
    if (needs.absent > kPartitionsPerStep) {
      if (needs.heat > most_heat) hottest = key;
      most_heat = std::max(most_heat, needs.heat);
    } else if (needs.absent > 0) {
      progressed |= work_on(*key, recover_step<kPartitionsPerStep>);
    }
  }
  if (hottest) progressed |= work_on(*hottest, recover_step<kPartitionsPerStep>);
  return progressed;
}

BackgroundWorker describe_worker(const char* name, const char* function) {
  BackgroundWorker worker = {};
  worker.bgw_flags = BGWORKER_SHMEM_ACCESS | BGWORKER_BACKEND_DATABASE_CONNECTION;
  worker.bgw_start_time = BgWorkerStart_ConsistentState;
  worker.bgw_restart_time = BGW_NEVER_RESTART;
  strlcpy(worker.bgw_library_name, "mmrel", sizeof worker.bgw_library_name);
  strlcpy(worker.bgw_function_name, function, sizeof worker.bgw_function_name);
  strlcpy(worker.bgw_name, name, sizeof worker.bgw_name);
  strlcpy(worker.bgw_type, name, sizeof worker.bgw_type);
  return worker;
}

}  // namespace

bool Errand::is_running() {
  pid_t pid = 0;
  if (handle_ != nullptr && GetBackgroundWorkerPid(handle_, &pid) == BGWH_STOPPED) {
    pfree(std::exchange(handle_, nullptr));
  }
  return handle_ != nullptr;
}

bool Errand::start(const char* name, const char* function, Datum argument) {
  BackgroundWorker worker = describe_worker(name, function);
  worker.bgw_main_arg = argument;
  worker.bgw_notify_pid = MyProcPid;
  return RegisterDynamicBackgroundWorker(&worker, &handle_);
}

// Defaults that are meant for clients would make a worker wait for them, or cut it short.
void start_worker(Oid database) {
  pqsignal(SIGHUP, SignalHandlerForConfigReload);
  pqsignal(SIGTERM, die);
  BackgroundWorkerUnblockSignals();
  BackgroundWorkerInitializeConnectionByOid(database, InvalidOid, 0);
  SetConfigOption("default_transaction_isolation", "read committed", PGC_SUSET, PGC_S_OVERRIDE);
  if (MMREL_SINCE_17) SetConfigOption("transaction_timeout", "0", PGC_SUSET, PGC_S_OVERRIDE);
}

// The server's look-ups of xids rely on a snapshot having been taken.
bool try_in_transaction(Work work) {
  MemoryContext outer = CurrentMemoryContext;
  volatile bool succeeded = true;
  StartTransactionCommand();
  PG_TRY();
  PushActiveSnapshot(GetTransactionSnapshot());
  work();
  PopActiveSnapshot();
  CommitTransactionCommand();
  PG_CATCH();
  HOLD_INTERRUPTS();
  EmitErrorReport();
  AbortCurrentTransaction();
  FlushErrorState();
  RESUME_INTERRUPTS();
  succeeded = false;
  PG_END_TRY();
  MemoryContextSwitchTo(outer);
  return succeeded;
}

// pg_upgrade replaces the files under a running server.
void install_recovery_processor() {
  if (IsBinaryUpgrade) return;
  BackgroundWorker worker = describe_worker("mmrel recovery processor", "mmrel_run_processor");
  worker.bgw_restart_time = 1;
  RegisterBackgroundWorker(&worker);
}

extern "C" PGDLLEXPORT void mmrel_run_processor(Datum /*argument*/) {
  start_worker(InvalidOid);
  set_processor_latch(MyLatch);
  before_shmem_exit([](int /*code*/, Datum /*argument*/) { set_processor_latch(nullptr); }, 0);

  Rota sweeps("mmrel sweeper", "mmrel_run_sweeper", claim_sweep);
  Rota saves("mmrel order saver", "mmrel_run_saver", claim_save);
  Rota loads("mmrel index loader", "mmrel_run_index_loader", claim_index_load);
  for (Survey survey;;) {
    ResetLatch(MyLatch);
    CHECK_FOR_INTERRUPTS();
    if (ConfigReloadPending) {
      ConfigReloadPending = false;
      ProcessConfigFile(PGC_SIGHUP);
    }
    if (settings().recovery_processor) {
      loads.advance();
      if (!RecoveryInProgress()) {
        survey.advance();
        sweeps.advance();
        saves.advance();
      }
      if (run_round()) continue;
    }
    // An open file of a dropped table would keep its disk space.
    smgrreleaseall();
    (void)WaitLatch(MyLatch, WL_LATCH_SET | WL_TIMEOUT | WL_EXIT_ON_PM_DEATH, kNapMilliseconds,
                    wait_event("MmrelProcessorMain"));
  }
}

}  // namespace mmrel
