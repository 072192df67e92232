// Another database engine, in a process that keeps its tables from one round to the next.
//
// The program reads a line, does the work and replies with a line, until its input ends:
//
//   load KEYS BRANCHES          SECONDS loaded
//   get COUNT STATE             SECONDS TOTAL
//   put COUNT STATE             SECONDS CHECKSUM
//   debit-credit COUNT STATE    SECONDS TOTAL|BALANCES
//
// The work is that of key_value.sql and debit_credit.sql. SECONDS leaves out the checksums, which
// are those of context.cc and pgbench_balances().
#pragma once

#include <sys/types.h>

#include <string>
#include <vector>

#include "contest.h"

namespace mmrel::bench {

class Peer {
 public:
  // The program, which is looked for on PATH, and its arguments.
  explicit Peer(std::vector<std::string> command);
  Peer(const Peer&) = delete;
  Peer& operator=(const Peer&) = delete;
  ~Peer();

  Sample ask(const std::string& request);

 private:
  std::string program_;
  int socket_ = -1;
  pid_t process_ = 0;
};

}  // namespace mmrel::bench
