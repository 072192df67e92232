// Registers the study's cases with Google Benchmark.
//
// A case is named EXPERIMENT/SIZE/CONTENDER, runs once, and reports its `operations`. A name recurs
// for each round, with the other contenders' cases in between.
#pragma once

#include <benchmark/benchmark.h>

#include <functional>
#include <string>

namespace study {

using State = benchmark::State;

void add_case(const std::string& experiment, size_t size, const std::string& contender,
              const std::function<void(State&)>& run);

// Times `work`, and fails the study unless it returns the answer.
void measure(State& state, size_t operations, uint64_t answer,
             const std::function<uint64_t()>& work);
void check(State& state, bool right);
bool all_answers_were_right();

// `operations` bounds those of one case.
void add_experiments(size_t size, size_t operations);
void add_comparison_counts();
void add_node_searches(size_t operations);
void add_scaling(size_t size);

}  // namespace study
