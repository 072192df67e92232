// Small twins for sessions to fight over, and random pieces of statements on them.
#pragma once

#include <array>
#include <string>

#include "client/connection.h"
#include "random.h"

namespace mmrel::twin::concurrent {

inline constexpr auto kIsolationLevels =
    std::to_array<const char*>({"READ COMMITTED", "REPEATABLE READ", "SERIALIZABLE"});

// An item has at most one part, so a cascade reaches one row.
std::string contended_tables();

// Statements whose ids, codes and part ids lie between 1 and a limit.
class Keys {
 public:
  Keys(Random& random, int highest) : random_(random), highest_(highest) {}

  int any() { return random_.between(1, highest_); }
  // A condition on item that at most one row meets.
  std::string one_item();
  // A condition on item that one of its indexes can serve.
  std::string some_items();
  // Cannot break a constraint.
  std::string harmless_assignment();
  // Changes a unique column.
  std::string key_assignment();
  std::string insert_item();
  std::string insert_part();

 private:
  Random& random_;
  int highest_;
};

// A failure that SERIALIZABLE's predicate locks cause. How wide those are is up to the access
// method, so the twins need not agree on it.
bool is_dependency_failure(const client::Result& result);

// A snapshot may show a parent row that has since been deleted, and the transaction's own row with
// the same key. A foreign key's check fails only if it meets the deleted one first.
bool is_stale_parent_failure(const client::Result& result);

}  // namespace mmrel::twin::concurrent
