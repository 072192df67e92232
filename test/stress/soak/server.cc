#include "soak/server.h"

#include <fcntl.h>
#include <sys/prctl.h>
#include <sys/wait.h>
#include <unistd.h>

#include <algorithm>
#include <cctype>
#include <csignal>
#include <filesystem>
#include <sstream>
#include <thread>
#include <utility>

#include "client/text.h"

namespace mmrel::twin {
namespace {

using client::cat;

// Zero if the process is gone. The parent follows the command, in brackets, and the state.
pid_t parent_of(const std::filesystem::path& process) {
  std::ifstream file(process / "stat");
  std::string line;
  if (!std::getline(file, line)) return 0;
  std::istringstream fields(line.substr(line.rfind(')') + 1));
  char state = 0;
  pid_t parent = 0;
  fields >> state >> parent;
  return parent;
}

bool ends_well(pid_t pid) {
  int status = 0;
  return waitpid(pid, &status, 0) == pid && WIFEXITED(status) && WEXITSTATUS(status) == 0;
}

}  // namespace

// A killed postmaster's children pass to this process, so that it can wait for them.
Server::Server(std::string conninfo, std::string folder, std::vector<std::string> options)
    : conninfo_(std::move(conninfo)),
      folder_(std::move(folder)),
      options_(std::move(options)),
      log_path_(folder_ + ".log") {
  prctl(PR_SET_CHILD_SUBREAPER, 1);
  if (!std::ofstream(log_path_)) throw std::runtime_error("cannot write " + log_path_);
  log_.open(log_path_);
}

// Other threads may hold the allocator's locks, so the child allocates nothing.
pid_t Server::spawn(std::vector<std::string> command) const {
  std::vector<char*> words(command.size() + 1);
  std::ranges::transform(command, words.begin(), [](std::string& word) { return word.data(); });
  const pid_t pid = fork();
  if (pid < 0) throw std::runtime_error("cannot fork");
  if (pid > 0) return pid;
  prctl(PR_SET_PDEATHSIG, SIGQUIT);
  const int log = open(log_path_.c_str(), O_WRONLY | O_APPEND | O_CLOEXEC);
  dup2(log, STDOUT_FILENO);
  dup2(log, STDERR_FILENO);
  execvp(words.front(), words.data());
  _exit(EXIT_FAILURE);
}

void Server::start() {
  std::vector<std::string> command = {"postgres", "-D", folder_};
  command.insert(command.end(), options_.begin(), options_.end());
  postmaster_ = spawn(std::move(command));
}

void Server::run_tool(std::vector<std::string> command) const {
  const std::string name = command.front();
  if (!ends_well(spawn(std::move(command)))) {
    throw std::runtime_error(cat({name, " failed; see ", log_path_}));
  }
}

std::optional<Client> Server::try_to_connect() {
  try {
    return Client(conninfo_);
  } catch (const client::ConnectionLost&) {
    if (waitpid(postmaster_, nullptr, WNOHANG) == 0) return std::nullopt;
    postmaster_ = 0;
    throw std::runtime_error(cat({"the server in ", folder_, " has exited"}));
  }
}

Client Server::connect() {
  for (;; std::this_thread::sleep_for(std::chrono::milliseconds(10))) {
    if (std::optional<Client> connection = try_to_connect()) return std::move(*connection);
  }
}

// A stopped postmaster neither starts nor reaps a child, so the list stays right.
void Server::kill_all() {
  if (postmaster_ == 0) return;
  kill(postmaster_, SIGSTOP);
  siginfo_t state;
  waitid(P_PID, postmaster_, &state, WSTOPPED | WEXITED | WNOWAIT);
  const std::vector<pid_t> orphans = children();
  for (const pid_t child : orphans) kill(child, SIGKILL);
  kill(postmaster_, SIGKILL);
  waitpid(std::exchange(postmaster_, 0), nullptr, 0);
  for (const pid_t child : orphans) waitpid(child, nullptr, 0);
}

void Server::shut_down() {
  if (postmaster_ == 0) return;
  kill(postmaster_, SIGINT);
  if (!ends_well(std::exchange(postmaster_, 0))) {
    throw std::runtime_error(cat({"the server in ", folder_, " did not shut down cleanly"}));
  }
}

void Server::kill_child(pid_t pid) const {
  if (parent_of(cat({"/proc/", pid})) != postmaster_) {
    throw std::runtime_error(cat({"process ", pid, " is not a child of the server"}));
  }
  kill(pid, SIGKILL);
}

std::vector<std::string> Server::read_log() {
  std::vector<std::string> lines;
  log_.clear();
  for (std::string line; std::getline(log_, line);) lines.push_back(line);
  return lines;
}

std::vector<pid_t> Server::children() const {
  std::vector<pid_t> pids;
  for (const auto& entry : std::filesystem::directory_iterator("/proc")) {
    const std::string name = entry.path().filename();
    if (std::isdigit(name[0]) != 0 && parent_of(entry.path()) == postmaster_) {
      pids.push_back(std::stoi(name));
    }
  }
  return pids;
}

}  // namespace mmrel::twin
