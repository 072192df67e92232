#include "soak/readers.h"

#include "client/text.h"
#include "soak/reads.h"

namespace mmrel::twin {

void Readers::start(const Server& server, uint64_t seed) {
  threads_.emplace_back([this, seed, conninfo = server.conninfo(),
                         folder = server.folder()](const std::stop_token& stop) {
    for (Random random(seed); !stop.stop_requested();) {
      try {
        read_while_connected(conninfo, random, stop);
      } catch (const client::ConnectionLost&) {
        std::this_thread::sleep_for(std::chrono::milliseconds(random.between(10, 60)));
      } catch (const std::exception& error) {
        const std::lock_guard guard(mutex_);
        if (failure_.empty()) failure_ = client::cat({"a reader in ", folder, ": ", error.what()});
        return;
      }
    }
  });
}

// The pauses leave most of the processors to the writers.
void Readers::read_while_connected(const std::string& conninfo, Random& random,
                                   const std::stop_token& stop) {
  Client connection(conninfo);
  while (!stop.stop_requested()) {
    try {
      if (connection.run("SELECT pg_is_in_recovery()").text() == "t") {
        compare_some_rows(connection, random);
        comparisons_++;
      }
      std::this_thread::sleep_for(std::chrono::milliseconds(random.between(0, 30)));
    } catch (const Cancelled&) {
      continue;
    }
  }
}

void Readers::check() {
  const std::lock_guard guard(mutex_);
  if (!failure_.empty()) throw std::runtime_error(failure_);
}

}  // namespace mmrel::twin
