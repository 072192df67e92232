#include "session.h"

#include <algorithm>
#include <vector>

#include "client/text.h"

namespace mmrel::twin {
namespace {

using client::Cat;
using client::Result;

// A broken constraint, an upsert that meets a row twice, a column not added, too many columns.
bool IsProvoked(const std::string& sqlstate) {
  return sqlstate.starts_with("23") || sqlstate == "21000" || sqlstate == "42703" ||
         sqlstate == "54011";
}

[[noreturn]] void Differ(const std::string& what, const std::string& heap,
                         const std::string& mmrel) {
  throw std::runtime_error(
      Cat({"the twins differ in ", what, "\n  heap:  ", heap, "\n  mmrel: ", mmrel}));
}

std::string Outcome(const Result& result) {
  return result.failed() ? Cat({result.sqlstate(), " ", result.error()}) : result.tag();
}

void Compare(const Statement& statement, const Result& heap, const Result& mmrel) {
  if (heap.sqlstate() != mmrel.sqlstate()) Differ("outcome", Outcome(heap), Outcome(mmrel));
  if (heap.failed() && !(statement.may_fail && IsProvoked(heap.sqlstate()))) {
    throw std::runtime_error(Cat({"both twins failed: ", Outcome(heap)}));
  }

  std::vector<std::string> expected = heap.rows();
  std::vector<std::string> actual = mmrel.rows();
  if (!statement.ordered) {
    std::sort(expected.begin(), expected.end());
    std::sort(actual.begin(), actual.end());
  }
  const auto [left, right] =
      std::mismatch(expected.begin(), expected.end(), actual.begin(), actual.end());
  if (left != expected.end() || right != actual.end()) {
    Differ(Cat({"row ", left - expected.begin() + 1}),
           Cat({left != expected.end() ? *left : "no row", " of ", expected.size(), " rows"}),
           Cat({right != actual.end() ? *right : "no row", " of ", actual.size(), " rows"}));
  }
  if (heap.tag() != mmrel.tag()) Differ("row count", heap.tag(), mmrel.tag());
}

}  // namespace

Session::Session(const char* name, const std::string& conninfo, std::string& trail)
    : name_(name), connection_(conninfo), trail_(trail) {
  // One thread drives all sessions, so a wait for another of them would never end. The cost of a
  // disabled kind of plan would start the JIT compiler.
  connection_.Run("SET lock_timeout = '20s'; SET jit = off");
}

void Session::Control(const std::string& sql) {
  trail_ = Cat({name_, ": ", sql});
  connection_.Run(sql);
}

Result Session::Apply(const Statement& statement) {
  trail_ = Cat({name_, ": ", statement.sql, statement.input.empty() ? "" : "\n", statement.input});
  const Result mmrel = ApplyTo(kMmrelSchema, statement);
  Result heap = ApplyTo(kHeapSchema, statement);
  Compare(statement, heap, mmrel);
  return heap;
}

Result Session::ApplyTo(const char* schema, const Statement& statement) {
  const std::string sql = client::ReplaceAll(statement.sql, kAnySchema, schema);
  if (!statement.may_fail) return connection_.Try(sql, statement.input);
  connection_.Run("SAVEPOINT attempt");
  Result result = connection_.Try(sql, statement.input);
  connection_.Run(result.failed() ? "ROLLBACK TO attempt; RELEASE attempt" : "RELEASE attempt");
  return result;
}

size_t Session::CompareAll() {
  size_t rows = 0;
  for (const char* table : {"item", "part"}) {
    const std::string query = Cat({"SELECT id, md5(t::text) FROM TWIN.", table, " t"});
    Control("SET enable_seqscan = on");
    rows += Apply({query}).rows().size();
    Control("SET enable_seqscan = off; SET enable_sort = off");
    Apply({.sql = query + " ORDER BY id", .ordered = true});
  }
  return rows;
}

void Session::Verify() {
  for (const char* table : {"item", "part"}) {
    const std::string sql = Cat({"SELECT mmrel.verify('", kMmrelSchema, ".", table, "')"});
    trail_ = Cat({name_, ": ", sql});
    if (connection_.Run(sql).text() != "t") throw std::runtime_error("verify did not return true");
  }
}

}  // namespace mmrel::twin
