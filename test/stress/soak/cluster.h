// Three servers in a chain: a primary, its standby, and a cascading standby of that.
//
// Each server always follows the same other one, as in a ring. A failover moves the head of the
// chain one place on, and the old primary comes back at its end. For the main thread only.
#pragma once

#include <cstdint>
#include <deque>
#include <functional>
#include <string>

#include "soak/server.h"

namespace mmrel::twin {

enum class Role : uint8_t { kPrimary, kStandby, kCascade };
inline constexpr Role kStandbyRoles[] = {Role::kStandby, Role::kCascade};

const char* name_of(Role role);

class Cluster {
 public:
  // Starts the stopped server in `folder`, and makes the standbys in `folder`-2 and `folder`-3.
  // They listen on the two ports below its own, and only on its socket folder.
  void set_up(const std::string& conninfo, const std::string& folder);

  Server& operator[](Role role) {
    return servers_[(primary_ + static_cast<size_t>(role)) % servers_.size()];
  }
  Server& primary() { return (*this)[Role::kPrimary]; }

  // Waits until the server answers queries.
  Client connect(Role role);
  // Runs the work again until no timeout or conflict with recovery cuts it short.
  void insist(Role role, const std::function<void(Client&)>& work);
  // Waits until both standbys have replayed all that the primary has written.
  void await_replay();

  // Only a transaction that was prepared before this may still be so when the old primary rejoins.
  void prepare_for_failover();
  // Kills the primary, and promotes its standby, which must be answering queries.
  void fail_over();
  // After that, rewinds the old primary and starts it as the cascading standby.
  void rejoin();

  // The lines that the servers have logged since the last call, and should not have.
  std::string complaints();

 private:
  std::deque<Server> servers_;
  size_t primary_ = 0;
};

}  // namespace mmrel::twin
