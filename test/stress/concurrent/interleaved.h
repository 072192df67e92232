// Sessions take turns in an order that the seed decides. Each has a connection and a transaction
// for either twin, and a statement must return the same, fail the same, or wait on both.
//
// Only one statement waits at a time, since which of two waiters wakes first is a matter of timing.
// Any other that would wait is cancelled.
#pragma once

#include <cstdint>
#include <deque>
#include <string>

#include "concurrent/backend.h"
#include "random.h"
#include "session.h"

namespace mmrel::twin::concurrent {

class Interleaved {
 public:
  Interleaved(const std::string& conninfo, uint64_t seed, Trail& trail);

  void step();
  // Commits, and checks everything. Returns a summary.
  std::string finish();

 private:
  struct Player {
    Player(int number, const std::string& conninfo, client::Connection& monitor);
    void forget_transaction();

    std::string name;
    Backend heap;
    Backend mmrel;
    // Empty outside a transaction.
    std::string isolation;
    int savepoints = 0;
    bool has_cursor = false;
    Statement statement;
  };
  enum class OnWait { kStay, kCancel };

  void run_statement(Player& player);
  void use_cursor(Player& player);
  void use_savepoint(Player& player);
  void end_transaction(Player& player);
  void vacuum(Player& player);

  void start(Player& player, const Statement& statement, OnWait on_wait);
  // Returns false if the statement is left waiting.
  bool conclude(Player& player, OnWait on_wait);
  void recover(Player& player);
  void roll_back_all_but(const Player& spared);
  void wake_waiter();
  void control(Player& player, const std::string& sql);
  void begin(Player& player);
  void commit(Player& player);
  void end(Player& player, const std::string& command);

  Random random_;
  Trail& trail_;
  client::Connection monitor_;
  Session checker_;
  std::deque<Player> players_;
  Player* waiter_ = nullptr;

  int64_t statements_ = 0;
  int64_t waits_ = 0;
  int64_t errors_ = 0;
  int64_t heap_only_failures_ = 0;
  int64_t mmrel_only_failures_ = 0;
};

}  // namespace mmrel::twin::concurrent
