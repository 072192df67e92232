// The ctids of the mmrel twin's rows. A row that has not changed must have the same on every
// server, before and after any restart.
#pragma once

#include <string>
#include <unordered_map>

#include "soak/client.h"

namespace mmrel::twin {

class Tids {
 public:
  Tids() = default;
  // Nobody may be writing.
  explicit Tids(Client& connection);

  // Throws if a version of a row is in both, with different ctids.
  void compare_with(const Tids& earlier) const;

 private:
  // By the row's place and the xmin of its heap twin, which together name a version.
  std::unordered_map<std::string, std::string> tids_;
};

}  // namespace mmrel::twin
