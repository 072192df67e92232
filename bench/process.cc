#include "process.h"

#include <cstdio>
#include <stdexcept>

#include "client/text.h"

namespace mmrel::bench {

using client::Cat;

std::string RunShell(const std::string& command) {
  // NOLINTNEXTLINE(cert-env33-c): the command is the user's own, or has its arguments quoted.
  FILE* pipe = popen(Cat({"(", command, ") 2>&1"}).c_str(), "r");
  if (pipe == nullptr) throw std::runtime_error("cannot start " + command);
  std::string output;
  for (int byte = fgetc(pipe); byte != EOF; byte = fgetc(pipe)) output += static_cast<char>(byte);
  if (pclose(pipe) != 0) throw std::runtime_error(Cat({command, " failed:\n", output}));
  return output;
}

std::string ShellQuote(const std::string& text) {
  return Cat({"'", client::ReplaceAll(text, "'", "'\\''"), "'"});
}

}  // namespace mmrel::bench
