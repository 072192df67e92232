#include "oltp/peer.h"

#include <spawn.h>
#include <sys/socket.h>
#include <sys/wait.h>
#include <unistd.h>

#include <array>
#include <system_error>

namespace mmrel::bench {

Peer::Peer(std::vector<std::string> command) : program_(command.front()) {
  // Unlike a pipe, a socket can be written to without a signal if the program has died.
  std::array<int, 2> ends{};
  if (socketpair(AF_UNIX, SOCK_STREAM | SOCK_CLOEXEC, 0, ends.data()) != 0) {
    throw std::system_error(errno, std::generic_category(), "socketpair");
  }
  std::vector<char*> words;
  words.reserve(command.size() + 1);
  for (std::string& word : command) words.push_back(word.data());
  words.push_back(nullptr);

  posix_spawn_file_actions_t actions;
  posix_spawn_file_actions_init(&actions);
  posix_spawn_file_actions_adddup2(&actions, ends[1], STDIN_FILENO);
  posix_spawn_file_actions_adddup2(&actions, ends[1], STDOUT_FILENO);
  const int error = posix_spawnp(&process_, words[0], &actions, nullptr, words.data(), environ);
  posix_spawn_file_actions_destroy(&actions);
  close(ends[1]);
  if (error != 0) {
    close(ends[0]);
    throw std::system_error(error, std::generic_category(), "cannot start " + program_);
  }
  socket_ = ends[0];
}

Peer::~Peer() {
  close(socket_);
  waitpid(process_, nullptr, 0);
}

Sample Peer::ask(const std::string& request) {
  const std::string line = request + "\n";
  std::string reply;
  if (send(socket_, line.data(), line.size(), MSG_NOSIGNAL) == std::ssize(line)) {
    for (char byte = 0; read(socket_, &byte, 1) == 1; reply += byte) {
      if (byte == '\n') return {std::stod(reply), reply.substr(reply.find(' ') + 1)};
    }
  }
  throw std::runtime_error(program_ + " did not reply to: " + request);
}

}  // namespace mmrel::bench
