#include "process.h"

#include <cstdio>
#include <stdexcept>

#include "client/text.h"

namespace mmrel::bench {

using client::cat;

std::string run_shell(const std::string& command) {
  // NOLINTNEXTLINE(cert-env33-c): the command is the user's own, or has its arguments quoted.
  FILE* pipe = popen(cat({"(", command, ") 2>&1"}).c_str(), "r");
  if (pipe == nullptr) throw std::runtime_error("cannot start " + command);
  std::string output;
  for (int byte = fgetc(pipe); byte != EOF; byte = fgetc(pipe)) output += static_cast<char>(byte);
  if (pclose(pipe) != 0) throw std::runtime_error(cat({command, " failed:\n", output}));
  return output;
}

std::string shell_quote(const std::string& text) {
  return cat({"'", client::replace_all(text, "'", "'\\''"), "'"});
}

}  // namespace mmrel::bench
