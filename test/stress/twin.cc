// Applies the same random statements to a heap table and its mmrel twin, and compares the two.

#include <cstdint>
#include <iostream>
#include <string>

#include "client/arguments.h"
#include "client/connection.h"
#include "scenario.h"
#include "schema.h"
#include "soak/soak.h"

namespace mmrel::twin {
namespace {

constexpr const char* kUsage = R"(usage: twin CONNINFO [option]...
  --seed N        chooses the statements (1)
  --steps N       how many steps to take (1000)
  --continue      use the twins of an earlier run instead of new ones
  --compare-only  only compare and verify the twins of an earlier run
  --soak FOLDER   instead, start the server in FOLDER and kill it amid concurrent writers
  --rounds N      how many times (20)
The twins live in the schemas twin_heap and twin_mmrel, or soak_heap and soak_mmrel.
Exit status: 0 equal, 1 mismatch or error, 2 connection lost, 3 bad usage.
)";

enum ExitStatus { kEqual, kMismatch, kConnectionLost, kBadUsage };

struct Options {
  std::string conninfo;
  uint64_t seed = 1;
  int64_t steps = 1000;
  bool create = true;
  std::string soak_folder;
  int64_t rounds = 20;
};

Options parse(client::Arguments arguments) {
  Options options;
  options.conninfo = arguments.next();
  if (options.conninfo.starts_with("--")) throw client::UsageError("CONNINFO comes first");
  bool compare_only = false;
  while (!arguments.done()) {
    const std::string option = arguments.next();
    if (option == "--seed") {
      options.seed = arguments.next_number<uint64_t>(0);
    } else if (option == "--steps") {
      options.steps = arguments.next_number<int64_t>(0);
    } else if (option == "--soak") {
      options.soak_folder = arguments.next();
    } else if (option == "--rounds") {
      options.rounds = arguments.next_number<int64_t>(1);
    } else if (option == "--continue") {
      options.create = false;
    } else if (option == "--compare-only") {
      options.create = false;
      compare_only = true;
    } else {
      throw client::UsageError("unknown option " + option);
    }
  }
  if (compare_only) options.steps = 0;
  return options;
}

ExitStatus run(const Options& options) {
  if (!options.soak_folder.empty()) {
    return soak(options.conninfo, options.soak_folder, options.seed, options.rounds) ? kEqual
                                                                                     : kMismatch;
  }
  int64_t step = 0;
  std::string trail = "set-up";
  try {
    if (options.create) {
      client::Connection connection(options.conninfo);
      create_twins(connection);
    }
    Scenario scenario(options.conninfo, options.seed, trail);
    for (step = 1; step <= options.steps; ++step) scenario.step();
    const size_t rows = scenario.finish();
    std::cout << "twins are equal: " << rows << " rows after " << scenario.changes() << " changes, "
              << scenario.refusals() << " of them refused\n";
    return kEqual;
  } catch (const std::exception& error) {
    std::cerr << "seed " << options.seed << ", step " << step << "\n"
              << trail << "\n"
              << error.what() << "\n";
    return dynamic_cast<const client::ConnectionLost*>(&error) != nullptr ? kConnectionLost
                                                                          : kMismatch;
  }
}

}  // namespace
}  // namespace mmrel::twin

int main(int argc, char** argv) {
  try {
    return mmrel::twin::run(mmrel::twin::parse({argc, argv}));
  } catch (const mmrel::client::UsageError& error) {
    std::cerr << "twin: " << error.what() << "\n" << mmrel::twin::kUsage;
    return mmrel::twin::kBadUsage;
  }
}
