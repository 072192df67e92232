#include "session.h"

#include "client/text.h"
#include "comparison.h"

namespace mmrel::twin {
namespace {

using client::cat;
using client::Result;

// A broken constraint, an upsert that meets a row twice, a column not added, too many columns.
bool is_provoked(const std::string& sqlstate) {
  return sqlstate.starts_with("23") || sqlstate == "21000" || sqlstate == "42703" ||
         sqlstate == "54011";
}

// An internal error, a mistake in the test's SQL, or a wait that timed out.
bool is_never_expected(const Result& result) {
  return result.sqlstate().starts_with("XX") || result.sqlstate() == "55P03" ||
         result.error().find("syntax error") != std::string::npos;
}

}  // namespace

Session::Session(const char* name, const std::string& conninfo, Trail& trail)
    : name_(name), connection_(conninfo), trail_(trail) {
  // One thread drives all sessions, so a wait for another of them would never end. The cost of a
  // disabled kind of plan would start the JIT compiler.
  connection_.run("SET lock_timeout = '20s'; SET jit = off");
}

void Session::control(const std::string& sql) {
  trail_.note(name_, sql);
  connection_.run(sql);
}

Result Session::apply(const Statement& statement) {
  note(statement);
  const Result mmrel = apply_to(kMmrelTwin, statement, statement.may_fail);
  Result heap = apply_to(kHeapTwin, statement, statement.may_fail);
  compare(statement, heap, mmrel);
  if (heap.failed() && !(statement.may_fail && is_provoked(heap.sqlstate()))) both_failed(heap);
  return heap;
}

Result Session::follow_heap(const Statement& statement) {
  note(statement);
  Result heap = apply_to(kHeapTwin, statement, statement.may_fail);
  compare(statement, heap, apply_to(kMmrelTwin, statement, statement.may_fail && heap.failed()));
  if (is_never_expected(heap)) both_failed(heap);
  return heap;
}

Result Session::ask(const Twin& twin, const std::string& sql) {
  note({sql});
  return connection_.run(twin.own(sql));
}

void Session::note(const Statement& statement) {
  trail_.note(name_, cat({statement.sql, statement.input.empty() ? "" : "\n", statement.input}));
}

Result Session::apply_to(const Twin& twin, const Statement& statement, bool under_savepoint) {
  const std::string sql = twin.own(statement.sql);
  if (!under_savepoint) return connection_.attempt(sql, statement.input);
  connection_.run("SAVEPOINT attempt");
  Result result = connection_.attempt(sql, statement.input);
  connection_.run(result.failed() ? "ROLLBACK TO attempt; RELEASE attempt" : "RELEASE attempt");
  return result;
}

size_t Session::compare_all() {
  size_t rows = 0;
  for (const char* table : {"item", "part"}) {
    const std::string query = cat({"SELECT id, md5(t::text) FROM TWIN.", table, " t"});
    control("SET enable_seqscan = on");
    rows += apply({query}).rows().size();
    control("SET enable_seqscan = off; SET enable_sort = off");
    apply({.sql = query + " ORDER BY id", .ordered = true});
  }
  return rows;
}

void Session::verify() {
  for (const char* table : {"item", "part"}) {
    const std::string sql = cat({"SELECT mmrel.verify('", kMmrelSchema, ".", table, "')"});
    trail_.note(name_, sql);
    if (connection_.run(sql).text() != "t") throw std::runtime_error("verify did not return true");
  }
}

}  // namespace mmrel::twin
