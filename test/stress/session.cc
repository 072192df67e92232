#include "session.h"

#include <algorithm>
#include <vector>

#include "client/text.h"

namespace mmrel::twin {
namespace {

using client::cat;
using client::Result;

// A broken constraint, an upsert that meets a row twice, a column not added, too many columns.
bool is_provoked(const std::string& sqlstate) {
  return sqlstate.starts_with("23") || sqlstate == "21000" || sqlstate == "42703" ||
         sqlstate == "54011";
}

[[noreturn]] void differ(const std::string& what, const std::string& heap,
                         const std::string& mmrel) {
  throw std::runtime_error(
      cat({"the twins differ in ", what, "\n  heap:  ", heap, "\n  mmrel: ", mmrel}));
}

std::string outcome(const Result& result) {
  return result.failed() ? cat({result.sqlstate(), " ", result.error()}) : result.tag();
}

void compare(const Statement& statement, const Result& heap, const Result& mmrel) {
  if (heap.sqlstate() != mmrel.sqlstate()) differ("outcome", outcome(heap), outcome(mmrel));
  if (heap.failed() && !(statement.may_fail && is_provoked(heap.sqlstate()))) {
    throw std::runtime_error(cat({"both twins failed: ", outcome(heap)}));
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
    differ(cat({"row ", left - expected.begin() + 1}),
           cat({left != expected.end() ? *left : "no row", " of ", expected.size(), " rows"}),
           cat({right != actual.end() ? *right : "no row", " of ", actual.size(), " rows"}));
  }
  if (heap.tag() != mmrel.tag()) differ("row count", heap.tag(), mmrel.tag());
}

}  // namespace

Session::Session(const char* name, const std::string& conninfo, std::string& trail)
    : name_(name), connection_(conninfo), trail_(trail) {
  // One thread drives all sessions, so a wait for another of them would never end. The cost of a
  // disabled kind of plan would start the JIT compiler.
  connection_.run("SET lock_timeout = '20s'; SET jit = off");
}

void Session::control(const std::string& sql) {
  trail_ = cat({name_, ": ", sql});
  connection_.run(sql);
}

Result Session::apply(const Statement& statement) {
  trail_ = cat({name_, ": ", statement.sql, statement.input.empty() ? "" : "\n", statement.input});
  const Result mmrel = apply_to(kMmrelSchema, statement);
  Result heap = apply_to(kHeapSchema, statement);
  compare(statement, heap, mmrel);
  return heap;
}

Result Session::apply_to(const char* schema, const Statement& statement) {
  const std::string sql = client::replace_all(statement.sql, kAnySchema, schema);
  if (!statement.may_fail) return connection_.attempt(sql, statement.input);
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
    trail_ = cat({name_, ": ", sql});
    if (connection_.run(sql).text() != "t") throw std::runtime_error("verify did not return true");
  }
}

}  // namespace mmrel::twin
