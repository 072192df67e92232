#include "process.h"

#include <cstdio>
#include <cstdlib>
#include <fstream>
#include <sstream>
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

std::string read_file(const std::string& path) {
  const std::ifstream file(path);
  if (!file) throw std::runtime_error("cannot read " + path);
  std::ostringstream text;
  text << file.rdbuf();
  return text.str();
}

std::string shell_quote(const std::string& text) {
  return cat({"'", client::replace_all(text, "'", "'\\''"), "'"});
}

double number_after(const std::string& output, const std::string& label) {
  const size_t at = output.find(label);
  if (at == std::string::npos) throw std::runtime_error(cat({"no \"", label, "\" in:\n", output}));
  return std::stod(output.substr(at + label.size()));
}

TemporaryFolder::TemporaryFolder() {
  std::string name = std::filesystem::temp_directory_path() / "mmrel-bench.XXXXXX";
  if (mkdtemp(name.data()) == nullptr) throw std::runtime_error("cannot make " + name);
  path_ = name;
}

TemporaryFolder::~TemporaryFolder() {
  std::error_code ignored;
  std::filesystem::remove_all(path_, ignored);
}

}  // namespace mmrel::bench
