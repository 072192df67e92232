#include "lifetime.h"

#include <unistd.h>

#include <algorithm>
#include <chrono>
#include <thread>

#include "client/text.h"
#include "statement.h"

namespace mmrel::twin {

using client::cat;

namespace {

// The arena keeps an empty slab of 32 KB for each of its 34 block sizes and of up to 8 processors.
int64_t idle_slab_bytes() {
  return std::min<int64_t>(sysconf(_SC_NPROCESSORS_CONF), 8) * 34 * 32 * 1024;
}

}  // namespace

void create_twins(client::Connection& connection, const std::string& tables) {
  const std::string sql = cat({"DROP SCHEMA IF EXISTS TWIN CASCADE; CREATE SCHEMA TWIN;",
                               "SET LOCAL default_table_access_method = OWN_METHOD;", tables, ";"});
  connection.run(
      cat({"CREATE EXTENSION IF NOT EXISTS mmrel;", kHeapTwin.own(sql), kMmrelTwin.own(sql)}));
}

void drop_twins_and_check_memory(client::Connection& connection) {
  using namespace std::chrono_literals;
  connection.run(cat({"DROP SCHEMA ", kHeapSchema, ", ", kMmrelSchema, " CASCADE"}));
  // The recovery processor may hold on to a table for a moment.
  const auto deadline = std::chrono::steady_clock::now() + 20s;
  while (true) {
    const std::string used = connection.run("SELECT used_bytes FROM mmrel.memory").text();
    if (std::stoll(used) <= idle_slab_bytes()) return;
    if (std::chrono::steady_clock::now() > deadline) {
      throw std::runtime_error(cat({used, " bytes are still in use after the twins were dropped"}));
    }
    std::this_thread::sleep_for(20ms);
  }
}

}  // namespace mmrel::twin
