#include "mmrel/worker/saver.h"

#include "mmrel/access/order/save.h"
#include "mmrel/pg/settings.h"
#include "mmrel/recovery/pass.h"
#include "mmrel/worker/scheduler.h"

namespace mmrel {
namespace {

// A smaller table is loaded and sorted within milliseconds, so a saved order would gain nothing.
constexpr size_t kMinRowsToSave = 32768;
// An order is always written in full, so a save waits until one in this many rows has been inserted
// or deleted.
constexpr size_t kTurnoverDivisor = 8;
constexpr Seconds kPauseBetweenSaves = 10;
// Each failure doubles the pause, up to this many times.
constexpr uint32_t kMaxDoublings = 10;

bool is_save_due(const TableIndex& index, const Backlog& backlog) {
  const SaveSchedule& schedule = index.save_schedule;
  const Seconds waited = seconds_now() - schedule.last_try;
  if (!index.built || index.is_partly_loaded ||
      waited < kPauseBetweenSaves << std::min<uint32_t>(schedule.failures, kMaxDoublings)) {
    return false;
  }
  const uint64_t unsaved = backlog.turnover - schedule.turnover;
  return !schedule.is_saved || unsaved >= backlog.sorted_rows / kTurnoverDivisor ||
         (unsaved > 0 && waited >= static_cast<Seconds>(settings().checkpoint_age_seconds));
}

}  // namespace

// A due pass over the log goes first, because rows that are in the order but still in the unsorted
// log would later count as turnover. An attempt counts as a failure until it has succeeded.
Oid claim_save(Table& table) {
  Oid claimed = InvalidOid;
  if (table.backlog.sorted_rows < kMinRowsToSave || is_pass_due(table)) return claimed;
  table.indexes.for_each([&](TableIndex& index) {
    if (OidIsValid(claimed) || !is_save_due(index, table.backlog)) return;
    claimed = index.key.oid;
    index.save_schedule.last_try = seconds_now();
    index.save_schedule.failures++;
  });
  return claimed;
}

extern "C" PGDLLEXPORT void mmrel_run_saver(Datum argument) {
  WorkerScheduler::run(argument, [](Oid index) { with_index_if_unlocked(index, save_order); });
}

}  // namespace mmrel
