#include "options.h"

#include <algorithm>
#include <sstream>

namespace mmrel::bench {

const char* const kUsage = R"(usage: bench CONNINFO [option]...
  --scale X            1 is a million parents and three million children (1)
  --variant            text keys, numeric and timestamp columns, and nulls
  --defaults           the server's own work_mem, parallel workers, JIT and page costs
  --only NAME,...      run the workloads whose names start so; some run only when named
  --list               print the workloads' names
  --plot FILE          also draw the ratios of times in FILE, as SVG
  --join-study FILE    compare the join methods instead, and draw the plot in FILE, as SVG
  --size-plot FILE     draw the workload "eviction-sizes" in FILE, as SVG
  --rounds N           timed rounds on each side, after one to warm up (5)
  --crash-command CMD  crashes and restarts the server; the workloads "recovery" need it, and
                       turn mmrel.recovery_processor off by ALTER SYSTEM while they run
  --standby CMD INFO   makes and starts a standby, and reaches it; the workloads "standby" need it
  --sqlite-peer FILE   the program built from bench/peers/sqlite.cc, which "context" needs
It replaces the schemas bench_heap, bench_mmrel, bench_input, bench_context_* and bench_tpch_*. Run it
in the top folder of the source, with pgbench on PATH, and sysbench and tarantool for their workloads.
TPCH_DBGEN names the folder of the TPC-H kit's programs, and adds the workloads "tpch".
)";

bool Options::selects(const std::string& workload) const {
  return only.empty() || std::any_of(only.begin(), only.end(), [&](const std::string& prefix) {
           return workload.starts_with(prefix);
         });
}

Options parse_options(client::Arguments arguments) {
  Options options;
  options.conninfo = arguments.next();
  if (options.conninfo.starts_with("--")) throw client::UsageError("CONNINFO comes first");
  while (!arguments.done()) {
    const std::string option = arguments.next();
    if (option == "--scale") {
      options.scale = arguments.next_number(0.01);
    } else if (option == "--variant") {
      options.variant = true;
    } else if (option == "--defaults") {
      options.defaults = true;
    } else if (option == "--only") {
      std::istringstream names(arguments.next());
      for (std::string name; std::getline(names, name, ',');) options.only.push_back(name);
    } else if (option == "--list") {
      options.list = true;
    } else if (option == "--plot") {
      options.plot = arguments.next();
    } else if (option == "--join-study") {
      options.join_plot = arguments.next();
    } else if (option == "--size-plot") {
      options.size_plot = arguments.next();
    } else if (option == "--rounds") {
      options.rounds = arguments.next_number(1);
    } else if (option == "--crash-command") {
      options.crash_command = arguments.next();
    } else if (option == "--standby") {
      options.standby_command = arguments.next();
      options.standby_conninfo = arguments.next();
    } else if (option == "--sqlite-peer") {
      options.sqlite_peer = arguments.next();
    } else {
      throw client::UsageError("unknown option " + option);
    }
  }
  return options;
}

}  // namespace mmrel::bench
