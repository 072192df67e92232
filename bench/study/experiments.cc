// The experiments of the thesis's chapter 3, in its order, and its count of comparisons.
#include <algorithm>

#include "cases.h"
#include "dataset.h"

namespace study {
namespace {

constexpr size_t kSearchRounds = 9;
constexpr size_t kOtherRounds = 3;
constexpr size_t kMostErasures = 500'000;

Entrants entrants_of(Family family) {
  Entrants entrants;
  for (const auto enter : {enter_production, enter_libraries, enter_thesis, enter_layouts}) {
    enter(family, entrants);
  }
  return entrants;
}

// Only one size is in memory at a time.
Dataset& dataset_of(size_t size) {
  static std::unique_ptr<Dataset> dataset;
  if (dataset == nullptr || dataset->rows().size() != size)
    dataset = std::make_unique<Dataset>(size);
  return *dataset;
}

// One index on its way through the experiments. Any of them may have been filtered out.
class Trial {
 public:
  Trial(Entrant entrant, size_t size, size_t operations)
      : entrant_(std::move(entrant)), size_(size), operations_(operations) {}

  const std::string& name() const { return entrant_.name; }

  void insert(State& state) {
    const std::span<const Row> rows = data().rows();
    index_ = entrant_.make(size_);
    measure(state, size_, Dataset::sum_of(rows), [&] { return index_->insert(rows); });
  }

  void search(State& state, uint64_t (Contender::*method)(std::span<const Key>) const) {
    const Batch<Key> batch = data().searches(operations_);
    warm_up(method);
    measure(state, operations_, batch.answer, [&] { return (*index_.*method)(batch.steps); });
  }

  void mix(State& state, size_t percent_searches) {
    apply(state, data().mix(affordable(std::min(operations_, size_)), percent_searches));
  }

  void ranges(State& state, size_t length) {
    const Batch<Range> batch = data().ranges(std::max<size_t>(operations_ * 3 / length, 1), length);
    warm_up();
    measure(state, batch.steps.size(), batch.answer, [&] { return index_->read(batch.steps); });
  }

  // Storage is measured here, after the mixes.
  void scan(State& state) {
    warm_up();
    measure(state, size_, Dataset::sum_of(data().rows()), [&] { return index_->scan(); });
    state.counters["bytes"] = static_cast<double>(index_->bytes());
  }

  void erase(State& state) {
    const Batch<Operation> batch = data().erasures(affordable(std::min(size_ / 2, kMostErasures)));
    apply(state, batch);
    if (size_ <= 2 * kMostErasures) {
      check(state, index_->scan() == Dataset::sum_of(data().rows()) - batch.answer);
      // A second erasure finds nothing.
      check(state, index_->apply(std::span(batch.steps).first(batch.steps.size() / 8)) == 0);
    }
    index_.reset();
  }

 private:
  Dataset& data() const { return dataset_of(size_); }

  size_t affordable(size_t changes) const {
    constexpr size_t kEntriesMoved = 200'000'000;
    return entrant_.updates == Updates::kCheap ? changes
                                               : std::min(changes, kEntriesMoved / size_ + 20);
  }

  // The other contenders have evicted this one from the caches meanwhile.
  void warm_up(uint64_t (Contender::*method)(std::span<const Key>) const = &Contender::search) {
    if (index_ == nullptr) {
      index_ = entrant_.make(size_);
      index_->insert(data().rows());
    }
    (*index_.*method)(data().searches(operations_ / 2).steps);
  }

  void apply(State& state, const Batch<Operation>& batch) {
    warm_up();
    measure(state, batch.steps.size(), batch.answer, [&] { return index_->apply(batch.steps); });
  }

  Entrant entrant_;
  size_t size_;
  size_t operations_;
  std::unique_ptr<Contender> index_;
};

void add_pass(Family family, size_t size, size_t operations) {
  std::vector<std::shared_ptr<Trial>> trials;
  for (const Entrant& entrant : entrants_of(family)) {
    trials.push_back(std::make_shared<Trial>(entrant, size, operations));
  }
  const auto add = [&](const std::string& experiment, auto method, auto... arguments) {
    for (const std::shared_ptr<Trial>& trial : trials) {
      add_case(experiment, size, trial->name(),
               [=](State& state) { (*trial.*method)(state, arguments...); });
    }
  };

  add("insert", &Trial::insert);
  for (size_t round = 0; round < kSearchRounds; round++) {
    add("search", &Trial::search, &Contender::search);
    if (family == Family::kHashed) add("fetch", &Trial::search, &Contender::fetch);
  }
  for (size_t round = 0; round < kOtherRounds; round++) {
    for (const size_t percent : {80, 60, 40}) {
      add("mix " + std::to_string(percent), &Trial::mix, percent);
    }
    for (const size_t length : {10, 100, 1000}) {
      if (family != Family::kHashed) add("range " + std::to_string(length), &Trial::ranges, length);
    }
  }
  add("scan", &Trial::scan);
  add("delete", &Trial::erase);
}

}  // namespace

void add_experiments(size_t size, size_t operations) {
  // A small index is built and measured several times over.
  const size_t passes = std::clamp<size_t>(20 * operations / size, 1, 5);
  for (size_t pass = 0; pass < passes; pass++) {
    for (const Family family : {Family::kOrdered, Family::kLayout, Family::kHashed}) {
      add_pass(family, size, operations);
    }
  }
}

// Each of the keys is searched for once.
void add_comparison_counts() {
  static constexpr size_t kSize = 30'000;
  for (const Entrant& entrant : entrants_of(Family::kCounting)) {
    add_case("comparisons", kSize, entrant.name, [make = entrant.make](State& state) {
      const std::span<const Row> rows = dataset_of(kSize).rows();
      std::vector<Key> keys;
      for (const Row& row : rows) keys.push_back(row.key);
      const std::unique_ptr<Contender> index = make(kSize);
      index->insert(rows);
      comparisons = 0;
      measure(state, kSize, Dataset::sum_of(rows), [&] { return index->search(keys); });
      state.counters["comparisons"] = static_cast<double>(comparisons);
    });
  }
}

}  // namespace study
