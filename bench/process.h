// Runs other programs, and reads files.
#pragma once

#include <filesystem>
#include <string>

namespace mmrel::bench {

// Returns what the shell command printed. Throws if it fails.
std::string run_shell(const std::string& command);

// Throws if the file cannot be read.
std::string read_file(const std::string& path);

// Makes one word of the shell out of any text.
std::string shell_quote(const std::string& text);

// The number that follows the label in a program's output. Throws if the label is not there.
double number_after(const std::string& output, const std::string& label);

// A folder for another program's files, which goes away with them.
class TemporaryFolder {
 public:
  TemporaryFolder();
  TemporaryFolder(const TemporaryFolder&) = delete;
  TemporaryFolder& operator=(const TemporaryFolder&) = delete;
  ~TemporaryFolder();

  const std::filesystem::path& path() const { return path_; }

 private:
  std::filesystem::path path_;
};

}  // namespace mmrel::bench
