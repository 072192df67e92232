// Runs other programs.
#pragma once

#include <string>

namespace mmrel::bench {

// Returns what the shell command printed. Throws if it fails.
std::string run_shell(const std::string& command);

// Makes one word of the shell out of any text.
std::string shell_quote(const std::string& text);

}  // namespace mmrel::bench
