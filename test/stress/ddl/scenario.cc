#include "ddl/scenario.h"

#include "client/text.h"
#include "ddl/commands.h"
#include "ddl/rows.h"

namespace mmrel::twin::ddl {

using client::cat;

Scenario::Scenario(const std::string& conninfo, uint64_t seed, Trail& trail)
    : random_(seed),
      writers_{{{"first", conninfo, trail}, {"second", conninfo, trail}}},
      reader_("old snapshot", conninfo, trail),
      shape_(read_heap_shape(reader_)) {}

void Scenario::step() {
  struct Action {
    int weight;
    void (Scenario::*run)();
  };
  constexpr auto kActions = std::to_array<Action>({
      {25, &Scenario::run_command},
      {3, &Scenario::move_table},
      {3, &Scenario::maintain},
      {4, &Scenario::run_concurrently},
      {24, &Scenario::change_rows},
      {22, &Scenario::query},
      {10, &Scenario::use_savepoint},
      {5, &Scenario::end_transaction},
      {2, &Scenario::toggle_old_snapshot},
      {2, &Scenario::check},
  });
  (this->*random_.weighted(kActions).run)();
}

std::string Scenario::finish() {
  end("COMMIT");
  close_old_snapshot();
  const size_t rows = writer().compare_all();
  for (const Index& index : shape_.indexes) query_index(writer(), index);
  check();
  end("COMMIT");

  std::string summary = cat(
      {rows, " rows after ", commands_, " commands, ", refusals_, " of them refused; plans had"});
  for (const char* method : kIndexMethods) summary += cat({" ", method, "=", index_uses_[method]});
  return summary;
}

void Scenario::run_command() {
  begin();
  const Statement command{.sql = random_transactional_command(shape_, random_), .may_fail = true};
  for (int times = random_.percent(10) ? 2 : 1; times > 0; --times) {
    count(writer().follow_heap(command));
  }
  shape_ = read_shape(writer());
}

void Scenario::move_table() {
  begin();
  moved_since_snapshot_ = true;
  count(writer().apply({random_move(random_)}));
  shape_ = read_shape(writer());
}

void Scenario::maintain() {
  end_transaction();
  count(writer().apply({random_maintenance(random_)}));
}

void Scenario::run_concurrently() {
  end_transaction();
  close_old_snapshot();
  count(writer().follow_heap({random_concurrent_command(shape_, random_)}));
  read_shape(writer());
  // A failed build leaves an index that every later rewrite would fail on.
  const client::Result invalid =
      writer().apply({"SELECT relname FROM pg_index JOIN pg_class c ON c.oid = indexrelid "
                      "WHERE relnamespace = 'TWIN'::regnamespace AND NOT indisvalid"});
  for (const std::string& name : invalid.rows()) writer().apply({cat({"DROP INDEX TWIN.", name})});
  shape_ = read_shape(writer());
}

void Scenario::change_rows() {
  begin();
  writer().follow_heap({.sql = random_row_change(shape_, random_), .may_fail = true});
}

void Scenario::query() {
  if (!shape_.indexes.empty()) query_index(writer(), random_.among(shape_.indexes));
}

void Scenario::use_savepoint() {
  begin();
  if (savepoints_ == 0 || random_.percent(35)) {
    writer().control(cat({"SAVEPOINT s", ++savepoints_}));
    return;
  }
  savepoints_ = random_.between(1, savepoints_);
  if (random_.percent(60)) {
    writer().control(cat({"ROLLBACK TO s", savepoints_}));
    shape_ = read_shape(writer());
  } else {
    writer().control(cat({"RELEASE s", savepoints_--}));
  }
}

void Scenario::end_transaction() {
  if (!in_transaction_) return;
  end(random_.percent(70) ? "COMMIT" : "ROLLBACK");
  current_ = random_.between(0, 1);
  shape_ = read_shape(writer());
}

void Scenario::toggle_old_snapshot() {
  end_transaction();
  if (has_old_snapshot_) {
    close_old_snapshot();
    return;
  }
  reader_.control("BEGIN ISOLATION LEVEL REPEATABLE READ; SELECT");
  has_old_snapshot_ = true;
  moved_since_snapshot_ = false;
}

void Scenario::check() {
  writer().compare_all();
  const bool away = writer()
                        .ask(kMmrelTwin,
                             "SELECT count(*) FROM mmrel.tables WHERE table_name IN "
                             "('TWIN.item'::regclass, 'TWIN.part'::regclass)")
                        .text() != "2";
  if (away) {
    begin();
    moved_since_snapshot_ = true;
    for (const char* table : {"item", "part"}) {
      writer().apply({cat({"ALTER TABLE TWIN.", table, " SET ACCESS METHOD ", kAnyMethod})});
    }
  }
  writer().verify();
}

void Scenario::count(const client::Result& result) {
  ++commands_;
  if (result.failed()) ++refusals_;
}

void Scenario::query_index(Session& session, const Index& index) {
  session.control(cat({"SET enable_seqscan = off; SET enable_sort = on; SET enable_indexscan = ",
                       random_.word({"on", "on", "off"})}));
  const Statement statement = random_index_query(index, random_);
  session.apply(statement);
  const std::string plan = session.ask(kMmrelTwin, "EXPLAIN " + statement.sql).text();
  for (const char* method : kIndexMethods) {
    if (plan.find(cat({" ", method, "_"})) != std::string::npos) ++index_uses_[method];
  }
  session.control("RESET enable_indexscan");
}

void Scenario::begin() {
  if (in_transaction_) return;
  writer().control(cat({"BEGIN ISOLATION LEVEL ",
                        random_.word({"READ COMMITTED", "REPEATABLE READ", "SERIALIZABLE"})}));
  in_transaction_ = true;
}

void Scenario::end(const char* command) {
  if (in_transaction_) writer().control(command);
  in_transaction_ = false;
  savepoints_ = 0;
}

void Scenario::close_old_snapshot() {
  if (!has_old_snapshot_) return;
  if (!moved_since_snapshot_) {
    reader_.compare_all();
    for (const Index& index : shape_.indexes) query_index(reader_, index);
  }
  reader_.control("COMMIT");
  has_old_snapshot_ = false;
}

}  // namespace mmrel::twin::ddl
