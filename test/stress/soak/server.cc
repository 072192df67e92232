#include "soak/server.h"

#include <fcntl.h>
#include <sys/prctl.h>
#include <sys/wait.h>
#include <unistd.h>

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

}  // namespace

// A killed postmaster's children pass to this process, so that it can wait for them.
Server::Server(std::string conninfo, std::string folder, std::string log)
    : conninfo_(std::move(conninfo)), folder_(std::move(folder)), log_path_(std::move(log)) {
  prctl(PR_SET_CHILD_SUBREAPER, 1);
  if (!std::ofstream(log_path_)) throw std::runtime_error("cannot write " + log_path_);
  log_.open(log_path_);
}

void Server::start() {
  const pid_t pid = fork();
  if (pid < 0) throw std::runtime_error("cannot fork");
  if (pid == 0) {
    prctl(PR_SET_PDEATHSIG, SIGQUIT);
    const int log = open(log_path_.c_str(), O_WRONLY | O_APPEND | O_CLOEXEC);
    dup2(log, STDOUT_FILENO);
    dup2(log, STDERR_FILENO);
    // A small cache has pages written and read back between checkpoints.
    execlp("postgres", "postgres", "-D", folder_.c_str(), "--fsync=off", "--shared_buffers=4MB",
           "--restart_after_crash=on", "--max_prepared_transactions=20", "--max_connections=20",
           "--jit=off", "--log_statement=none", "--log_checkpoints=off", "--lc_messages=C",
           nullptr);
    _exit(EXIT_FAILURE);
  }
  postmaster_ = pid;
}

Client Server::connect() {
  while (true) {
    try {
      return Client(conninfo_);
    } catch (const client::ConnectionLost&) {
      if (waitpid(postmaster_, nullptr, WNOHANG) != 0) {
        postmaster_ = 0;
        throw std::runtime_error("the server has exited");
      }
      std::this_thread::sleep_for(std::chrono::milliseconds(10));
    }
  }
}

// A stopped postmaster neither starts nor reaps a child, so the list stays right.
void Server::kill_all() {
  if (postmaster_ == 0) return;
  kill(postmaster_, SIGSTOP);
  siginfo_t state;
  waitid(P_PID, postmaster_, &state, WSTOPPED | WEXITED | WNOWAIT);
  for (const pid_t child : children()) kill(child, SIGKILL);
  kill(std::exchange(postmaster_, 0), SIGKILL);
  while (wait(nullptr) > 0) continue;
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
