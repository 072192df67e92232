// Random choices that depend on the seed alone. The standard fixes what its engines return, but not
// what its distributions do.
#pragma once

#include <cstdint>
#include <initializer_list>
#include <iterator>
#include <random>

namespace mmrel::twin {

class Random {
 public:
  explicit Random(uint64_t seed) : engine_(seed) {}

  // Both ends are included.
  int between(int low, int high) { return low + static_cast<int>(engine_() % (high - low + 1)); }
  bool percent(int chance) { return between(1, 100) <= chance; }

  template <typename Choices>
  auto among(const Choices& choices) {
    return std::data(choices)[engine_() % std::size(choices)];
  }
  const char* word(std::initializer_list<const char*> words) { return among(words); }

  // Picks one of the choices, each as often as its member `weight` says.
  template <typename Choices>
  auto weighted(const Choices& choices) {
    int total = 0;
    for (const auto& choice : choices) total += choice.weight;
    auto choice = std::begin(choices);
    for (int left = between(1, total); left > choice->weight; ++choice) left -= choice->weight;
    return *choice;
  }

 private:
  std::mt19937_64 engine_;
};

}  // namespace mmrel::twin
