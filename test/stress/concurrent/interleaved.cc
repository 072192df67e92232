#include "concurrent/interleaved.h"

#include <array>

#include "client/text.h"
#include "comparison.h"
#include "concurrent/tables.h"
#include "concurrent/turns.h"
#include "queries.h"

namespace mmrel::twin::concurrent {
namespace {

using client::cat;
using client::Result;

constexpr int kPlayers = 4;

// A broken constraint, a concurrent update, NOWAIT, a cancelled wait.
bool comes_from_contention(const std::string& sqlstate) {
  return sqlstate.starts_with("23") || sqlstate == "40001" || sqlstate == "55P03" ||
         sqlstate == "57014";
}

}  // namespace

Interleaved::Player::Player(int number, const std::string& conninfo, client::Connection& monitor)
    : name(cat({"s", number})), heap(conninfo, monitor), mmrel(conninfo, monitor) {}

Interleaved::Interleaved(const std::string& conninfo, uint64_t seed, Trail& trail)
    : random_(seed), trail_(trail), monitor_(conninfo), checker_("checker", conninfo, trail) {
  for (int number = 1; number <= kPlayers; ++number) {
    players_.emplace_back(number, conninfo, monitor_);
  }
}

void Interleaved::step() {
  struct Action {
    int weight;
    void (Interleaved::*run)(Player&);
  };
  constexpr auto kActions = std::to_array<Action>({
      {62, &Interleaved::run_statement},
      {5, &Interleaved::use_cursor},
      {10, &Interleaved::use_savepoint},
      {22, &Interleaved::end_transaction},
      {1, &Interleaved::vacuum},
  });
  Player& player = players_.at(random_.between(0, kPlayers - 1));
  if (&player == waiter_) return;
  (this->*random_.weighted(kActions).run)(player);
  wake_waiter();
}

std::string Interleaved::finish() {
  // The second pass is for the one that waited.
  for (int pass = 0; pass < 2; ++pass) {
    for (Player& player : players_) {
      if (&player != waiter_) commit(player);
      wake_waiter();
    }
  }
  const size_t rows = checker_.compare_all();
  checker_.verify();
  return cat({rows, " rows after ", statements_, " statements, ", waits_, " waits and ", errors_,
              " errors; serialization failed ", heap_only_failures_, " times on heap alone and ",
              mmrel_only_failures_, " on mmrel alone"});
}

void Interleaved::run_statement(Player& player) {
  begin(player);
  if (player.isolation == "READ COMMITTED" && random_.percent(8)) {
    start(player, random_bulk_turn(random_), OnWait::kCancel);
  } else {
    start(player, random_turn(random_), waiter_ == nullptr ? OnWait::kStay : OnWait::kCancel);
  }
}

void Interleaved::use_cursor(Player& player) {
  begin(player);
  if (player.has_cursor) {
    const char* fetch = random_.word({"FETCH 1 c", "FETCH 3 c", "FETCH BACKWARD 2 c"});
    start(player, {.sql = fetch, .ordered = true}, OnWait::kCancel);
  } else if (player.savepoints == 0) {
    player.has_cursor = true;
    start(player, {cat({"DECLARE c SCROLL CURSOR FOR ", random_ordered_scan(random_)})},
          OnWait::kCancel);
  }
}

void Interleaved::use_savepoint(Player& player) {
  begin(player);
  if (player.savepoints == 0 || random_.percent(30)) {
    control(player, cat({"SAVEPOINT s", ++player.savepoints}));
  } else if (random_.percent(60)) {
    control(player, cat({"ROLLBACK TO s", player.savepoints}));
  } else {
    control(player, cat({"RELEASE s", player.savepoints--}));
  }
}

void Interleaved::end_transaction(Player& player) {
  if (random_.percent(80)) {
    commit(player);
  } else {
    end(player, "ROLLBACK");
  }
}

// Heap's freezing and truncation would wait for the players.
void Interleaved::vacuum(Player&) {
  checker_.apply({"VACUUM (TRUNCATE off) TWIN.item, TWIN.part"});
  checker_.compare_all();
}

void Interleaved::start(Player& player, const Statement& statement, OnWait on_wait) {
  trail_.note(player.name, statement.sql);
  ++statements_;
  player.statement = statement;
  player.heap.send(kHeapTwin.own(statement.sql));
  player.mmrel.send(kMmrelTwin.own(statement.sql));
  if (conclude(player, on_wait)) return;
  trail_.note(player.name, "-- waits");
  ++waits_;
  waiter_ = &player;
}

bool Interleaved::conclude(Player& player, OnWait on_wait) {
  const bool mmrel_ended = player.mmrel.settle();
  // Heap waits for a row's lockers before it notices an update that has committed. If mmrel is
  // right to fail at once, heap fails too when they are gone.
  if (!player.heap.settle() && player.mmrel.has_failed_with("40001")) roll_back_all_but(player);
  const bool heap_ended = player.heap.settle();
  if (!heap_ended && !mmrel_ended && on_wait == OnWait::kStay) return false;

  const Result heap = player.heap.take_result();
  const Result mmrel = player.mmrel.take_result();
  const auto need_not_match = [&](const Result& result) {
    return (player.isolation == "SERIALIZABLE" && is_dependency_failure(result)) ||
           (player.isolation != "READ COMMITTED" && is_stale_parent_failure(result));
  };
  if (need_not_match(heap) || need_not_match(mmrel)) {
    if (!heap.failed()) ++mmrel_only_failures_;
    if (!mmrel.failed()) ++heap_only_failures_;
    end(player, "ROLLBACK");
    return true;
  }
  if (heap_ended != mmrel_ended) {
    differ(cat({"whether ", player.name, " waits"}), heap_ended ? outcome(heap) : "waits",
           mmrel_ended ? outcome(mmrel) : "waits");
  }
  compare(player.statement, heap, mmrel);
  if (!heap.failed()) return true;
  if (!comes_from_contention(heap.sqlstate())) both_failed(heap);
  trail_.note(player.name, cat({"-- fails with ", heap.sqlstate()}));
  recover(player);
  return true;
}

void Interleaved::recover(Player& player) {
  ++errors_;
  if (player.savepoints > 0) {
    control(player, cat({"ROLLBACK TO s", player.savepoints}));
  } else {
    end(player, "ROLLBACK");
  }
}

void Interleaved::roll_back_all_but(const Player& spared) {
  if (waiter_ != nullptr && waiter_ != &spared) {
    for (Backend* backend : {&waiter_->heap, &waiter_->mmrel}) {
      backend->settle();
      backend->take_result();
    }
    waiter_ = nullptr;
  }
  for (Player& player : players_) {
    if (&player != &spared) end(player, "ROLLBACK");
  }
}

void Interleaved::wake_waiter() {
  if (waiter_ == nullptr || !conclude(*waiter_, OnWait::kStay)) return;
  trail_.note(waiter_->name, "-- has stopped waiting");
  waiter_ = nullptr;
}

void Interleaved::control(Player& player, const std::string& sql) {
  trail_.note(player.name, sql);
  player.heap.connection().run(sql);
  player.mmrel.connection().run(sql);
}

void Interleaved::begin(Player& player) {
  if (!player.isolation.empty()) return;
  if (random_.percent(10)) control(player, random_planner_settings(random_));
  player.isolation = random_.percent(30) ? "READ COMMITTED" : random_.among(kIsolationLevels);
  control(player, cat({"BEGIN ISOLATION LEVEL ", player.isolation}));
}

// A serializable transaction may fail at its commit, and on one twin only. So it is prepared first.
void Interleaved::commit(Player& player) {
  if (player.isolation != "SERIALIZABLE") {
    end(player, "COMMIT");
    return;
  }
  trail_.note(player.name, "PREPARE TRANSACTION");
  const Result heap = player.heap.connection().attempt("PREPARE TRANSACTION 'heap'");
  const Result mmrel = player.mmrel.connection().attempt("PREPARE TRANSACTION 'mmrel'");
  const std::string verb = heap.failed() || mmrel.failed() ? "ROLLBACK" : "COMMIT";
  trail_.note(player.name, verb + " PREPARED");
  if (!heap.failed()) monitor_.run(verb + " PREPARED 'heap'");
  if (!mmrel.failed()) monitor_.run(verb + " PREPARED 'mmrel'");
  for (const Result* result : {&heap, &mmrel}) {
    if (result->failed() && !is_dependency_failure(*result)) {
      throw std::runtime_error(cat({"could not prepare: ", outcome(*result)}));
    }
  }
  if (heap.failed() != mmrel.failed())
    ++(heap.failed() ? heap_only_failures_ : mmrel_only_failures_);
  player.forget_transaction();
}

void Interleaved::end(Player& player, const std::string& command) {
  if (!player.isolation.empty()) control(player, command);
  player.forget_transaction();
}

void Interleaved::Player::forget_transaction() {
  isolation.clear();
  savepoints = 0;
  has_cursor = false;
}

}  // namespace mmrel::twin::concurrent
