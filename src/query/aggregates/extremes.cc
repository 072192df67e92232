// min, max, bool_and and bool_or. A partial result is an ordinary value.
#include "mmrel/query/aggregates/aggregator.h"
#include "mmrel/query/sort/value_order.h"

namespace mmrel {
namespace {

class Extremum final : public Aggregator {
 public:
  explicit Extremum(const AggregatorSpec& spec)
      : shape_(spec.first().result_type),
        order_(spec.first().definition.row.aggsortop, spec.first().collation),
        memory_(shape_.by_value ? nullptr : new_context(spec.memory, "mmrel extremes")) {}

  size_t state_size() const override { return sizeof(State); }
  void reset() override {
    if (memory_ != nullptr) MemoryContextReset(memory_);
  }

  void add(Arguments arguments, Selection rows, States states) override {
    const Word* values = arguments[0]->values;
    BatchRow present[kBatchSize];
    rows = rows.without_nulls(*arguments[0], present);
    order_.with_comparison([&](auto compare) {
      const auto replaces = [&](const State& state, size_t row) {
        return state.room == 0 || compare(values[row], state.value) <= 0;
      };
      if (shape_.by_value) {
        return states.for_each<State>(rows, [&](State& state, size_t row) {
          state = {replaces(state, row) ? values[row] : state.value, sizeof(Word)};
        });
      }
      for (const size_t row : rows) {
        if (auto& state = states.of<State>(row); replaces(state, row)) keep(values[row], state);
      }
    });
  }

  void finish(std::byte* state, const AggregateResults& results) override {
    const auto [value, room] = States(state).of<State>(0);
    if (room == 0) return results.set_all_null();
    for (size_t call = 0; call < results.columns.size(); call++)
      results.set(call, shape_.retain(value, results.scratch));
  }

 private:
  struct State {
    Word value;
    // The bytes that the value may take; 0 while there is none.
    size_t room;
  };

  // A comparison may read a word beyond the value.
  void keep(Word value, State& state) const {
    const size_t size = shape_.size_of(value);
    if (size + sizeof(Word) > state.room) {
      if (state.room > 0) pfree(varlena_at(state.value));
      state.room = align_up(size + sizeof(Word), 32);
      state.value = PointerGetDatum(MemoryContextAlloc(memory_, state.room));
    }
    std::memcpy(varlena_at(state.value), varlena_at(value), size);
  }

  TypeShape shape_;
  ValueOrder order_;
  MemoryContext memory_;
};

}  // namespace

Aggregator* make_extreme(const AggregatorSpec& spec) {
  return make_in<Extremum>(spec.evaluator.context(), spec);
}

}  // namespace mmrel
