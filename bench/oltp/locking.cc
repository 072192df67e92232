// Relation, tuple and two-level locking compared, after chapter 6 of Lehman's thesis. A line has
// heap's row locks beside mmrel's two-level locks, and its note has mmrel's other two ways.

#include <array>
#include <atomic>
#include <future>
#include <optional>

#include "client/text.h"
#include "dataset.h"
#include "oltp/lock_counts.h"
#include "oltp/procedures.h"
#include "report.h"
#include "workload.h"

namespace mmrel::bench {
namespace {

using client::cat;

// The writer's rows follow the readers'.
constexpr int kReadersRows = 100'000;
constexpr int kWritersRows = 1000;

enum class Company { kAlone, kWriter };

struct LockTrial {
  std::string strength;  // as FOR takes it
  int rows;
  int transactions;
  Company company;
};

struct LockMethod {
  const char* name;
  Side& side;
  const char* procedure;
  const char* two_level;
  std::vector<double> writer_rates{};
  LockCounts counts{};
};

// A client that deletes and inserts again one row after another, each in a transaction.
class RowReplacer {
 public:
  // Returns when the writing has begun.
  explicit RowReplacer(Side& side) : side_(side) {
    replace(0);
    rate_ = std::async(std::launch::async, [this] {
      const Stopwatch watch;
      int done = 0;
      do replace(++done);
      while (!stopping_);
      return done / watch.seconds();
    });
  }
  RowReplacer(const RowReplacer&) = delete;
  RowReplacer& operator=(const RowReplacer&) = delete;
  ~RowReplacer() { stopping_ = true; }

  // Returns the transactions per second.
  double stop() {
    stopping_ = true;
    return rate_.get();
  }

 private:
  void replace(int number) {
    side_.run(cat({"CALL replace_row(", kReadersRows + 1 + number % kWritersRows, ")"}));
  }

  Side& side_;
  std::atomic<bool> stopping_ = false;
  std::future<double> rate_;
};

void load_locked(Contest& contest) {
  if (!contest.first_use("locked")) return;
  contest.run_on_both(cat({"CREATE TABLE locked AS SELECT n AS id, ", draw(50, 1000),
                           "::int AS qty", series(kReadersRows + kWritersRows), R"(;
    ALTER TABLE locked ADD PRIMARY KEY (id);
    CREATE PROCEDURE replace_row(key int) LANGUAGE plpgsql AS $$
    DECLARE
      kept int;
    BEGIN
      DELETE FROM locked WHERE id = key RETURNING qty INTO STRICT kept;
      INSERT INTO locked VALUES (key, kept);
    END $$)"}));
  contest.settle({"locked"});
}

// Each transaction sums a range of rows that starts at a random one.
std::string reader_procedure(const std::string& name, int rows, const std::string& table_lock,
                             const std::string& row_lock) {
  const std::string query =
      rows == 1 ? cat({"SELECT qty INTO part FROM locked WHERE id = low ", row_lock})
                : cat({"SELECT sum(qty) INTO part FROM (SELECT qty FROM locked",
                       " WHERE id BETWEEN low AND low + ", rows - 1, " ", row_lock, ") taken"});
  return cat({"CREATE OR REPLACE PROCEDURE ", name, R"((transactions int, state bigint,
                                                        INOUT total bigint = 0)
    LANGUAGE plpgsql AS $$
    DECLARE
      low int;
      part bigint;
    BEGIN
      FOR n IN 1..transactions LOOP
        state := state * 48271 % 2147483647;
        low := state % )",
              kReadersRows - rows + 1, " + 1; ", table_lock, query, R"(;
        COMMIT;
        total := total + part;
      END LOOP;
    END $$)"});
}

Sample sample_locking(Contest& contest, const LockTrial& trial, LockMethod& method, Side& writer,
                      int seed) {
  const std::string setting = cat({"SET mmrel.two_level_locking = ", method.two_level});
  method.side.run(setting);
  writer.run(setting);
  contest.prepare(method.side, {"locked"});
  const int64_t transactions = run_length(contest, trial.transactions);
  const LockCounts before = LockCounts::read(method.side, "locked");

  std::optional<RowReplacer> replacer;
  if (trial.company == Company::kWriter) replacer.emplace(writer);
  const Sample sample = time_call(
      method.side, cat({method.procedure, "(", transactions, ", ", generator_state(seed), ")"}));
  if (replacer) method.writer_rates.push_back(replacer->stop());

  method.counts = LockCounts::read(method.side, "locked").since(before);
  method.side.run("RESET mmrel.two_level_locking");
  return {sample.cost / static_cast<double>(transactions),
          cat({sample.answer, "|",
               method.side.run("SELECT count(*), sum(qty::bigint * id) FROM locked").text()})};
}

Figures compare_locking(Contest& contest, const LockTrial& trial) {
  load_locked(contest);
  contest.run_on_both(reader_procedure("lock_rows", trial.rows, "", "FOR " + trial.strength));
  contest.mmrel().run(
      reader_procedure("lock_table", trial.rows, "LOCK TABLE locked IN SHARE MODE; ", ""));
  Side heap_writer(contest.options(), "heap");
  Side mmrel_writer(contest.options(), "mmrel");
  for (Side* writer : {&heap_writer, &mmrel_writer}) writer->run("SET synchronous_commit = off");

  std::array methods{LockMethod{"heap", contest.heap(), "lock_rows", "on"},
                     LockMethod{"two-level", contest.mmrel(), "lock_rows", "on"},
                     LockMethod{"tuple", contest.mmrel(), "lock_rows", "off"},
                     LockMethod{"relation", contest.mmrel(), "lock_table", "on"}};
  std::vector<Contender> contenders;
  for (LockMethod& method : methods) {
    Side* writer = &method.side == &contest.heap() ? &heap_writer : &mmrel_writer;
    contenders.push_back({method.name, [&, writer, of = &method, seed = 0]() mutable {
                            return sample_locking(contest, trial, *of, *writer, ++seed);
                          }});
  }
  const std::vector<double> costs = measure_in_turn(contest.options().rounds, contenders);

  std::string note = cat({"mmrel with tuple locks ", format(costs[2], Unit::kSeconds),
                          ", with LOCK TABLE ", format(costs[3], Unit::kSeconds),
                          "\ntwo-level, in the last round: ", methods[1].counts.describe()});
  if (trial.company == Company::kWriter) {
    std::vector<std::string> rates;
    for (const LockMethod& method : methods) {
      const std::vector timed(method.writer_rates.begin() + 1, method.writer_rates.end());
      rates.push_back(cat({method.name, " ", format_rate(median(timed))}));
    }
    note += "\nthe writer: " + client::join(rates, ", ");
  }
  return {.costs = {costs[0], costs[1]}, .note = note};
}

Workload lock_workload(const std::string& name, const LockTrial& trial) {
  const bool alone = trial.company == Company::kAlone;
  return {cat({"locks-", alone ? "alone-" : "writer-", name, "-", trial.rows}),
          cat({"FOR ", trial.strength, " of ", trial.rows, trial.rows == 1 ? " row" : " rows",
               alone ? "" : ", a writer"}),
          kNoTarget, [trial](Contest& contest) { return compare_locking(contest, trial); }};
}

}  // namespace

std::vector<Workload> locking_workloads() {
  std::vector<Workload> workloads;
  for (const Company company : {Company::kAlone, Company::kWriter}) {
    for (const auto& [rows, transactions] : {std::pair{1, 20'000}, {100, 2000}, {10'000, 50}}) {
      workloads.push_back(lock_workload("key", {"KEY SHARE", rows, transactions, company}));
      workloads.push_back(lock_workload("share", {"SHARE", rows, transactions, company}));
    }
  }
  return workloads;
}

}  // namespace mmrel::bench
