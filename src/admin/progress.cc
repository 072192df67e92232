// The function behind mmrel.progress. It locks no relation, because the jobs that it reports may
// hold any lock.
#include "mmrel/admin/results.h"
#include "mmrel/table/registry.h"

extern "C" {
#include "utils/builtins.h"
}

namespace mmrel {
namespace {

// The most jobs that are shown for one table. The limit is fixed because jobs are copied under a
// latch, where nothing may allocate.
constexpr size_t kMaxJobs = 64;

struct Job {
  Oid table;
  Oid index;
  int pid;
  Activity activity;
  uint64_t done;
  uint64_t total;
};

// Absent partitions are loaded by whoever needs them, and by the recovery processor, so that job
// has no pid.
size_t list_jobs(Table& table, std::span<Job, kMaxJobs> jobs) {
  assert(table.pins > 0);
  size_t count = 0;
  const auto add = [&](Oid index, const Progress& progress) {
    const int pid = progress.pid;
    if (pid == 0 || count == jobs.size()) return;
    jobs[count++] = {table.relation_oid, index,         pid,
                     progress.activity,  progress.done, progress.total};
  };
  if (const size_t absent = table.loading.partitions;
      absent > 0 && !table.loading.only_on_request) {
    const size_t all = table.rows.partition_count();
    jobs[count++] = {table.relation_oid,           InvalidOid,   0,
                     Activity::kLoadingPartitions, all - absent, all};
  }
  add(InvalidOid, table.load_progress);
  table.indexes.for_each([&](const TableIndex& index) { add(index.key.oid, index.progress); });
  return count;
}

}  // namespace

MMREL_FUNCTION(mmrel_jobs) {
  InitMaterializedSRF(fcinfo, 0);
  const auto* result = reinterpret_cast<ReturnSetInfo*>(fcinfo->resultinfo);
  for (std::optional<FileKey> key; (key = next_table(key));) {
    if (key->database != MyDatabaseId) continue;
    Job jobs[kMaxJobs];
    size_t count = 0;
    with_pinned_table(*key, [&](Table& table) { count = list_jobs(table, jobs); });
    for (const Job& job : std::span(jobs, count)) {
      Datum values[] = {ObjectIdGetDatum(job.table), ObjectIdGetDatum(job.index),
                        Int32GetDatum(job.pid),      CStringGetTextDatum(name_of(job.activity)),
                        count_datum(job.done),       count_datum(job.total)};
      bool nulls[std::size(values)] = {false, !OidIsValid(job.index), job.pid == 0};
      tuplestore_putvalues(result->setResult, result->setDesc, values, nulls);
    }
  }
  PG_RETURN_VOID();
}

}  // namespace mmrel
