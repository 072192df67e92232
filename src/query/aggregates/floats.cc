// The aggregates of floats. Each does the server's operations in the server's order, and so rounds
// alike.
#include <cmath>

#include "mmrel/query/aggregates/aggregator.h"
#include "mmrel/query/kernels/loops.h"

extern "C" {
#include "utils/float.h"
}

namespace mmrel {
namespace {

template <typename Float>
class FloatSum final : public Aggregator {
 public:
  size_t state_size() const override { return align_up(sizeof(State), sizeof(Word)); }

  void add(Arguments arguments, Selection rows, States states) override {
    const Column& column = *arguments[0];
    BatchRow present[kBatchSize];
    states.for_each<State>(rows.without_nulls(column, present), [&](State& state, size_t row) {
      const auto value = kernel_loops::read<Float>(column.values[row]);
      // The first value is taken as it is, which keeps the sign of a zero.
      const Float sum = state.has_value ? state.sum + value : value;
      if (std::isinf(sum) && !std::isinf(state.sum) && !std::isinf(value)) float_overflow_error();
      state = {sum, true};
    });
  }

  void finish(std::byte* state, const AggregateResults& results) override {
    const auto [sum, has_value] = States(state).of<State>(0);
    if (!has_value) return results.set_all_null();
    using Bits = std::conditional_t<sizeof(Float) == sizeof(int32_t), int32_t, int64_t>;
    for (size_t call = 0; call < results.columns.size(); call++)
      results.set(call, static_cast<Word>(int64_t{std::bit_cast<Bits>(sum)}));
  }

 private:
  struct State {
    Float sum;
    bool has_value;
  };
};

// By the method of Youngs and Cramer. An average does not need the deviations, but the server
// raises an error if they overflow.
class FloatMoments final : public Aggregator {
 public:
  explicit FloatMoments(const AggregatorSpec& spec)
      : spec_(spec), is_narrow_(get_typlen(spec.argument_type()) == sizeof(float)) {}

  size_t state_size() const override { return sizeof(State); }

  void add(Arguments arguments, Selection rows, States states) override {
    const Column& column = *arguments[0];
    BatchRow present[kBatchSize];
    rows = rows.without_nulls(column, present);
    if (spec_.mode == AggregateMode::kFinal) {
      for (const size_t row : rows)
        merge(states.of<State>(row), load_unaligned<State>(payload_of(column.values[row]).data()));
      return;
    }
    states.for_each<State>(rows, [&, is_narrow = is_narrow_](State& state, size_t row) {
      const Word value = column.values[row];
      step(state, is_narrow ? kernel_loops::read<float>(value) : kernel_loops::read<double>(value));
    });
  }

  void finish(std::byte* bytes, const AggregateResults& results) override {
    const State& state = States(bytes).of<State>(0);
    for (size_t call = 0; call < spec_.calls.size(); call++) {
      const Oid function = spec_.calls[call].definition.row.aggfinalfn;
      const bool is_of_sample = function == F_FLOAT8_VAR_SAMP || function == F_FLOAT8_STDDEV_SAMP;
      const bool is_partial = spec_.mode == AggregateMode::kPartial;
      const double divisor = state.count - (is_of_sample && !is_partial ? 1 : 0);
      if (divisor <= 0) {
        results.set_null(call);
      } else if (is_partial) {
        results.set(call, varlena_of(std::as_bytes(std::span(&state, 1)), results.scratch));
      } else {
        const double mean =
            (function == F_FLOAT8_AVG ? state.sum : state.squared_deviations) / divisor;
        const bool is_root = function == F_FLOAT8_STDDEV_SAMP || function == F_FLOAT8_STDDEV_POP;
        results.set(call, std::bit_cast<Word>(is_root ? std::sqrt(mean) : mean));
      }
    }
  }

 private:
  struct State {
    double count;
    double sum;
    double squared_deviations;
  };

  static void step(State& state, double value) {
    const State before = state;
    state.count += 1;
    state.sum += value;
    if (before.count == 0) {
      if (!std::isfinite(value)) state.squared_deviations = NAN;
      return;
    }
    const double deviation = value * state.count - state.sum;
    state.squared_deviations += deviation * deviation / (state.count * before.count);
    if (!std::isinf(state.sum) && !std::isinf(state.squared_deviations)) return;
    if (!std::isinf(before.sum) && !std::isinf(value)) float_overflow_error();
    state.squared_deviations = NAN;
  }

  static void merge(State& state, const State& other) {
    const State before = std::exchange(state, other);
    if (before.count == 0) return;
    state.count += before.count;
    state.sum = float8_pl(before.sum, other.sum);
    const double gap = before.sum / before.count - other.sum / other.count;
    state.squared_deviations = before.squared_deviations + other.squared_deviations +
                               before.count * other.count * gap * gap / state.count;
    if (std::isinf(state.squared_deviations)) float_overflow_error();
  }

  AggregatorSpec spec_;
  bool is_narrow_;
};

}  // namespace

Aggregator* make_float_aggregate(const AggregatorSpec& spec) {
  MemoryContext context = spec.evaluator.context();
  if (spec.first().definition.family == AggregateFamily::kFloatMoments)
    return make_in<FloatMoments>(context, spec);
  if (spec.first().result_type == FLOAT4OID) return make_in<FloatSum<float>>(context);
  return make_in<FloatSum<double>>(context);
}

}  // namespace mmrel
