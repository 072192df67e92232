// The latest statements of one thread, to be reported if something goes wrong.
#pragma once

#include <cstdint>
#include <deque>
#include <iostream>
#include <string>

#include "client/text.h"

namespace mmrel::twin {

class Trail {
 public:
  // A verbose trail prints each statement at once instead.
  explicit Trail(bool verbose = false) : verbose_(verbose) {}

  int64_t step() const { return step_; }
  void next_step() { ++step_; }

  // To be called before the statement is sent.
  void note(const std::string& session, const std::string& sql) {
    lines_.push_back(client::cat({session, ": ", sql, ";\n"}));
    if (verbose_) std::cout << lines_.back() << std::flush;
    if (lines_.size() > (verbose_ ? 0 : kLength)) lines_.pop_front();
  }

  std::string text() const { return client::join({lines_.begin(), lines_.end()}, ""); }

 private:
  static constexpr size_t kLength = 12;

  bool verbose_;
  int64_t step_ = 0;
  std::deque<std::string> lines_;
};

}  // namespace mmrel::twin
