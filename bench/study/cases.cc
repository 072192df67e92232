#include "cases.h"

namespace study {
namespace {

bool all_right = true;

}  // namespace

void add_case(const std::string& experiment, size_t size, const std::string& contender,
              const std::function<void(State&)>& run) {
  const std::string name = experiment + "/" + std::to_string(size) + "/" + contender;
  benchmark::RegisterBenchmark(name.c_str(), run)->Iterations(1);
}

void measure(State& state, size_t operations, uint64_t answer,
             const std::function<uint64_t()>& work) {
  uint64_t given = 0;
  while (state.KeepRunning()) given = work();
  state.counters["operations"] = static_cast<double>(operations);
  check(state, given == answer);
}

void check(State& state, bool right) {
  if (right) return;
  all_right = false;
  state.SkipWithError("wrong answer");
}

bool all_answers_were_right() { return all_right; }

}  // namespace study
