// A reader for a program's command line.
#pragma once

#include <charconv>
#include <span>
#include <stdexcept>
#include <string>

namespace mmrel::client {

class UsageError : public std::runtime_error {
 public:
  using std::runtime_error::runtime_error;
};

class Arguments {
 public:
  Arguments(int argc, char** argv) : rest_(argv + 1, argv + argc) {}

  bool done() const { return rest_.empty(); }

  std::string next() {
    if (done()) throw UsageError("an argument is missing");
    std::string word = rest_.front();
    rest_ = rest_.subspan(1);
    return word;
  }

  template <typename query_number>
  query_number next_number(query_number minimum) {
    const std::string word = next();
    const char* end = word.data() + word.size();
    query_number number{};
    const auto [stop, error] = std::from_chars(word.data(), end, number);
    if (error != std::errc{} || stop != end || !(number >= minimum)) {
      throw UsageError("\"" + word + "\" is not a number of at least " + std::to_string(minimum));
    }
    return number;
  }

 private:
  std::span<char*> rest_;
};

}  // namespace mmrel::client
