// Applies the same random statements to a heap table and its mmrel twin, and compares the two.

#include <array>
#include <cstdint>
#include <iostream>
#include <string>

#include "client/arguments.h"
#include "client/connection.h"
#include "concurrent/interleaved.h"
#include "concurrent/parallel.h"
#include "concurrent/tables.h"
#include "ddl/commands.h"
#include "ddl/scenario.h"
#include "lifetime.h"
#include "scenario.h"
#include "schema.h"
#include "soak/soak.h"

namespace mmrel::twin {
namespace {

constexpr const char* kUsage = R"(usage: twin CONNINFO [option]...
  --mode NAME     rows: changes and queries (the default)
                  ddl: also random DDL
                  interleaved: sessions take turns and wait for each other;
                               needs max_prepared_transactions of at least 2
                  parallel: clients run freely beside one that does DDL; timing varies the run
  --seed N        chooses the statements (1)
  --steps N       how many steps to take (1000)
  --continue      use the twins of an earlier run instead of new ones
  --compare-only  only compare and verify the twins of an earlier run
  --drop          drop the twins at the end, and check that their memory comes back
  --verbose       print each statement
  --soak FOLDER   instead, start the server in FOLDER and two standbys beside it, and kill them
                  amid concurrent writers
  --rounds N      how many times (20)
The twins live in the schemas twin_heap and twin_mmrel, or soak_heap and soak_mmrel.
Exit status: 0 equal, 1 mismatch or error, 2 connection lost, 3 bad usage.
)";

enum ExitStatus { kEqual, kMismatch, kConnectionLost, kBadUsage };

struct Options;

struct Mode {
  const char* name;
  // Returns a line of summary.
  std::string (*play)(const Options&, Trail&);
};

struct Options {
  Mode mode;
  std::string conninfo{};
  uint64_t seed = 1;
  int64_t steps = 1000;
  bool create = true;
  bool drop = false;
  bool verbose = false;
  std::string soak_folder{};
  int64_t rounds = 20;
};

template <typename Player, std::string (*tables)()>
std::string play(const Options& options, Trail& trail) {
  client::Connection connection(options.conninfo);
  if (options.create) create_twins(connection, tables());
  Player player(options.conninfo, options.seed, trail);
  while (trail.step() < options.steps) {
    trail.next_step();
    player.step();
  }
  const std::string summary = player.finish();
  // The player's sessions are still open, so that their exit cannot hide a leak.
  if (options.drop) drop_twins_and_check_memory(connection);
  return "twins are equal: " + summary + "\n";
}

constexpr auto kModes = std::to_array<Mode>({
    {"rows", play<Scenario, item_and_part_tables>},
    {"ddl", play<ddl::Scenario, ddl::first_tables>},
    {"interleaved", play<concurrent::Interleaved, concurrent::contended_tables>},
    {"parallel", play<concurrent::Parallel, concurrent::contended_tables>},
});

Mode mode_named(const std::string& name) {
  for (const Mode& mode : kModes) {
    if (mode.name == name) return mode;
  }
  throw client::UsageError("unknown mode " + name);
}

Options parse(client::Arguments arguments) {
  Options options{.mode = kModes.front()};
  options.conninfo = arguments.next();
  if (options.conninfo.starts_with("--")) throw client::UsageError("CONNINFO comes first");
  bool compare_only = false;
  while (!arguments.done()) {
    const std::string option = arguments.next();
    if (option == "--mode") {
      options.mode = mode_named(arguments.next());
    } else if (option == "--seed") {
      options.seed = arguments.next_number<uint64_t>(0);
    } else if (option == "--steps") {
      options.steps = arguments.next_number<int64_t>(0);
    } else if (option == "--soak") {
      options.soak_folder = arguments.next();
    } else if (option == "--rounds") {
      options.rounds = arguments.next_number<int64_t>(1);
    } else if (option == "--drop") {
      options.drop = true;
    } else if (option == "--verbose") {
      options.verbose = true;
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
  Trail trail(options.verbose);
  try {
    std::cout << options.mode.play(options, trail);
    return kEqual;
  } catch (const std::exception& error) {
    std::cerr << trail.text() << "mode " << options.mode.name << ", seed " << options.seed
              << ", step " << trail.step() << "\n"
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
