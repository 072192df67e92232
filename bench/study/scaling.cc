// One and two threads on the indexes that ship. These cases count by the clock, not by CPU time.
// Abseil's readers share nothing that changes, so they show what the machine's second CPU can give.
#include <atomic>
#include <thread>

#include "cases.h"
#include "dataset.h"

namespace study {
namespace {

constexpr size_t kThreadRounds = 7;

struct Team {
  const char* name;
  size_t writers;
  size_t readers;
};

constexpr Team kTeams[] = {{"1 reader", 0, 1},
                           {"2 readers", 0, 2},
                           {"1 writer", 1, 0},
                           {"2 writers", 2, 0},
                           {"1 of each", 1, 1}};

// The writers together add half as many rows as there are, and the readers search for as many.
void run(State& state, const Entrant& entrant, Team team, size_t size) {
  Dataset data(size);
  const std::unique_ptr<Contender> index = entrant.make(size);
  index->insert(data.rows());

  const size_t share = size / 2 / (team.writers + team.readers);
  const std::span<const Row> added = data.spares().first(team.writers * share);
  const Batch<Key> searches = data.searches(team.readers * share);
  const size_t operations = added.size() + searches.steps.size();
  measure(state, operations, Dataset::sum_of(added) + searches.answer, [&] {
    std::atomic<uint64_t> sum = 0;
    std::vector<std::jthread> threads;
    for (size_t first = 0; first < added.size(); first += share) {
      threads.emplace_back([&, first] { sum += index->insert(added.subspan(first, share)); });
    }
    for (size_t first = 0; first < searches.steps.size(); first += share) {
      threads.emplace_back(
          [&, first] { sum += index->search(std::span(searches.steps).subspan(first, share)); });
    }
    threads.clear();
    return sum.load();
  });
  check(state, index->scan() == Dataset::sum_of(data.rows()) + Dataset::sum_of(added));
}

void add_team(const Entrant& entrant, Team team, size_t size) {
  add_case(std::string("threads ") + team.name, size, entrant.name,
           [=](State& state) { run(state, entrant, team, size); });
}

}  // namespace

void add_scaling(size_t size) {
  for (size_t round = 0; round < kThreadRounds; round++) {
    for (const Family family : {Family::kOrdered, Family::kHashed}) {
      Entrants entrants;
      enter_production(family, entrants);
      const Entrant ours = entrants.front();
      entrants.clear();
      enter_libraries(family, entrants);
      for (const Team team : kTeams) {
        add_team(ours, team, size);
        if (team.writers == 0) add_team(entrants.front(), team, size);
      }
    }
  }
}

}  // namespace study
