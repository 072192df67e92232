#include "lifetime.h"

#include <chrono>
#include <thread>

#include "client/text.h"
#include "statement.h"

namespace mmrel::twin {

using client::cat;

void create_twins(client::Connection& connection, const std::string& tables) {
  const std::string sql = cat({"DROP SCHEMA IF EXISTS TWIN CASCADE; CREATE SCHEMA TWIN;",
                               "SET LOCAL default_table_access_method = OWN_METHOD;", tables, ";"});
  connection.run(
      cat({"CREATE EXTENSION IF NOT EXISTS mmrel;", kHeapTwin.own(sql), kMmrelTwin.own(sql)}));
}

void drop_twins_and_check_memory(client::Connection& connection) {
  using namespace std::chrono_literals;
  constexpr int64_t kRegistryBytes = 256 * 1024;
  connection.run(cat({"DROP SCHEMA ", kHeapSchema, ", ", kMmrelSchema, " CASCADE"}));
  // The recovery processor may hold on to a table for a moment.
  const auto deadline = std::chrono::steady_clock::now() + 20s;
  while (true) {
    const std::string used =
        connection.run("SELECT sum(bytes) FROM mmrel.memory_use WHERE kind <> 'free'").text();
    if (std::stoll(used) <= kRegistryBytes) return;
    if (std::chrono::steady_clock::now() > deadline) {
      throw std::runtime_error(cat({used, " bytes are still in use after the twins were dropped"}));
    }
    std::this_thread::sleep_for(20ms);
  }
}

}  // namespace mmrel::twin
