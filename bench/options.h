// The benchmark's command line.
#pragma once

#include <string>
#include <vector>

#include "client/arguments.h"

namespace mmrel::bench {

struct Options {
  std::string conninfo;
  double scale = 1;
  int rounds = 5;
  bool variant = false;
  bool defaults = false;
  bool list = false;
  std::vector<std::string> only;
  std::string crash_command;
  std::string plot;
  std::string join_plot;
  std::string size_plot;
  std::string standby_command;
  std::string standby_conninfo;
  std::string sqlite_peer;

  bool selects(const std::string& workload) const;
};

extern const char* const kUsage;

Options parse_options(client::Arguments arguments);

}  // namespace mmrel::bench
