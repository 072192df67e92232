// The worker that saves the order of an index.
#include "mmrel/access/order/save.h"
#include "mmrel/pg/settings.h"
#include "mmrel/recovery/pass.h"
#include "mmrel/worker/processor.h"

namespace mmrel {
namespace {

// A smaller table is loaded and sorted within milliseconds.
constexpr size_t kLeastRowsToSave = 32768;
// An order is written whole, so it waits until this share of the rows has come or gone.
constexpr size_t kShareOfTurnover = 8;
constexpr Seconds kPauseBetweenSaves = 10;
constexpr uint32_t kMostDoublings = 10;

bool is_save_due(const TableIndex& index, const Backlog& backlog) {
  const OrderUpkeep& upkeep = index.upkeep;
  const Seconds waited = seconds_now() - upkeep.last_try;
  if (!index.built || index.partial ||
      waited < kPauseBetweenSaves << std::min<uint32_t>(upkeep.failures, kMostDoublings)) {
    return false;
  }
  const uint64_t unsaved = backlog.turnover - upkeep.turnover;
  return !upkeep.is_saved || unsaved >= backlog.sorted_rows / kShareOfTurnover ||
         (unsaved > 0 && waited >= static_cast<Seconds>(settings().checkpoint_age_seconds));
}

}  // namespace

// Rows that are in the order but not yet sorted would count as turnover later, so the log goes
// first. A try counts as a failure until it has succeeded.
Oid claim_save(Table& table) {
  Oid claimed = InvalidOid;
  if (table.backlog.sorted_rows < kLeastRowsToSave || is_pass_due(table)) return claimed;
  table.for_each_index([&](TableIndex& index) {
    if (OidIsValid(claimed) || !is_save_due(index, table.backlog)) return;
    claimed = index.key.oid;
    index.upkeep.last_try = seconds_now();
    index.upkeep.failures++;
  });
  return claimed;
}

extern "C" PGDLLEXPORT void mmrel_run_saver(Datum argument) {
  Rota::run(argument, [](Oid index) { with_index_if_unlocked(index, save_order); });
}

}  // namespace mmrel
