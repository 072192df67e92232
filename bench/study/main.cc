// The index study: study [Google Benchmark's options] SIZE...
#include <algorithm>
#include <charconv>
#include <iostream>

#include "cases.h"

namespace {

// The longest range has 1,000 keys, and a rival's pool holds only so many.
constexpr size_t kLeastSize = 1'000;
constexpr size_t kMostSize = 100'000'000;
constexpr size_t kMostOperations = 100'000;
constexpr size_t kMostRowsForThreads = 1'000'000;

// 0 unless the text is a size.
size_t parse_size(std::string_view text) {
  size_t size = 0;
  const char* end = std::from_chars(text.begin(), text.end(), size).ptr;
  return end == text.end() && size >= kLeastSize && size <= kMostSize ? size : 0;
}

}  // namespace

int main(int argc, char** argv) {
  benchmark::Initialize(&argc, argv);
  std::vector<size_t> sizes(argc - 1);
  std::transform(argv + 1, argv + argc, sizes.begin(), parse_size);
  if (sizes.empty() || std::ranges::min(sizes) == 0) {
    std::cerr << "usage: study [--benchmark_...] SIZE...\nA size is a number of keys from "
              << kLeastSize << " to " << kMostSize << ".\n";
    return 2;
  }

  const size_t largest = std::ranges::max(sizes);
  const size_t operations = std::min(largest * 4, kMostOperations);
  study::add_comparison_counts();
  study::add_node_searches(operations);
  for (const size_t size : sizes) study::add_experiments(size, operations);
  study::add_scaling(std::min(largest, kMostRowsForThreads));
  const size_t cases = benchmark::RunSpecifiedBenchmarks();
  benchmark::Shutdown();
  return cases > 0 && study::all_answers_were_right() ? 0 : 1;
}
