// The sum, the average, the variance and the standard deviation of integers or numerics.
#include "mmrel/query/aggregates/aggregator.h"
#include "mmrel/query/aggregates/exact_sum.h"

extern "C" {
#include "utils/fmgrprotos.h"
#include "utils/numeric.h"
}

namespace mmrel {
namespace {

Datum whole_numeric(int64_t number) { return allocate_numeric({number, 0}); }
Datum times(Datum a, Datum b) { return DirectFunctionCall2(numeric_mul, a, b); }
int compare_numerics(Datum a, Datum b) {
  return DatumGetInt32(DirectFunctionCall2(numeric_cmp, a, b));
}

// The root with as many digits after the point as the square has. The server's function gives more,
// and rounding those again would go wrong where it has rounded up to a half.
Datum root_at_same_scale(Datum square) {
  const Datum scale = DirectFunctionCall1(numeric_scale, square);
  const Datum root = DirectFunctionCall1(numeric_sqrt, square);
  const Datum rounded = DirectFunctionCall2(numeric_round, root, scale);
  const Datum truncated = DirectFunctionCall2(numeric_trunc, root, scale);
  const bool is_half = compare_numerics(DirectFunctionCall2(numeric_add, rounded, truncated),
                                        times(root, whole_numeric(2))) == 0;
  return is_half && compare_numerics(times(root, root), square) > 0 ? truncated : rounded;
}

// The state is the sum of the values, and for a variance then the sum of their squares.
class ExactAggregate final : public Aggregator {
 public:
  explicit ExactAggregate(const AggregatorSpec& spec)
      : spec_(spec),
        has_squares_(spec.first().definition.family == AggregateFamily::kSquares),
        takes_integers_(spec.mode != AggregateMode::kFinal && get_typbyval(spec.argument_type())),
        memory_{spec.evaluator.row_memory(), spec.memory} {}

  size_t state_size() const override { return (has_squares_ ? 2 : 1) * sizeof(ExactSum); }
  Form argument_form() const override { return Form::kDecimals; }
  void reset() override { memory_.reset(); }

  void add(Arguments arguments, Selection rows, States states) override {
    const Column& column = *arguments[0];
    BatchRow present[kBatchSize];
    rows = rows.without_nulls(column, present);
    const Word* values = column.values;
    if (spec_.mode == AggregateMode::kFinal) {
      for (const size_t row : rows) merge(values[row], &states.of<ExactSum>(row));
      return;
    }
    if (!takes_integers_ && column.form == Form::kDatums) {
      for (const size_t row : rows) add_datum(column, row, &states.of<ExactSum>(row));
      return;
    }

    const int scale = takes_integers_ ? 0 : column.scale;
    const auto units_at = [=](size_t row) { return static_cast<int64_t>(values[row]); };
    if (takes_integers_) {
      states.for_each<ExactSum>(rows,
                                [=](ExactSum& sum, size_t row) { sum.add_integer(units_at(row)); });
    } else if (column.has_mixed_scales) {
      states.for_each<ExactSum>(rows, [&](ExactSum& sum, size_t row) {
        sum.add(units_at(row), scale, column.shown_scales[row], memory_);
      });
    } else {
      states.for_each<ExactSum>(
          rows, [&](ExactSum& sum, size_t row) { sum.add(units_at(row), scale, scale, memory_); });
    }
    if (!has_squares_) return;
    states.at(sizeof(ExactSum)).for_each<ExactSum>(rows, [&](ExactSum& squares, size_t row) {
      const int shown = takes_integers_ ? 0 : column.shown_scale(row);
      squares.add_wide({__int128{units_at(row)} * units_at(row), 2 * scale}, 2 * shown, memory_);
    });
  }

  bool remove(Arguments arguments, Selection rows, std::byte* state) override {
    const Column& column = *arguments[0];
    return !has_squares_ && std::ranges::all_of(rows, [&](size_t row) {
      if (column.is_null(row)) return true;
      const std::optional<WideDecimal> term =
          takes_integers_ ? WideDecimal{static_cast<int64_t>(column.values[row]), 0}
                          : wide_decimal_at(column, row);
      return term && States(state).of<ExactSum>(0).remove(*term);
    });
  }

  void finish(std::byte* state, const AggregateResults& results) override {
    const ExactSum* sums = &States(state).of<ExactSum>(0);
    if (sums->count() == 0) return results.set_all_null();
    for (size_t call = 0; call < spec_.calls.size(); call++) {
      if (const std::optional<Word> plain =
              plain_result(spec_.calls[call], *sums, results.scratch)) {
        results.set(call, *plain);
        continue;
      }
      const Word value = in_fresh_memory(memory_.row, [&]() -> Word {
        const Datum result = spec_.mode == AggregateMode::kPartial
                                 ? partial_of(sums)
                                 : result_of(spec_.calls[call], sums);
        return result != 0 ? TypeShape(-1, false).adopt(result, results.scratch) : 0;
      });
      value != 0 ? results.set(call, value) : results.set_null(call);
    }
  }

 private:
  static bool is_average(const AggregateCall& call) {
    const Oid function = call.definition.row.aggfinalfn;
    return function == F_INT8_AVG || function == F_NUMERIC_AVG || function == F_NUMERIC_POLY_AVG;
  }

  void add_datum(const Column& column, size_t row, ExactSum* sums) {
    const std::optional<WideDecimal> term = wide_decimal_at(column, row);
    if (term) sums[0].add_wide(*term, term->scale, memory_);
    if (term && !has_squares_) return;
    in_fresh_memory(memory_.row, [&] {
      if (!term) sums[0].add_numeric(column.values[row], memory_);
      if (has_squares_) sums[1].add_numeric(times(column.values[row], column.values[row]), memory_);
      return true;
    });
  }

  void merge(Word partial, ExactSum* sums) {
    in_fresh_memory(memory_.row, [&] {
      Bytes bytes = payload_of(partial);
      for (ExactSum& sum : std::span(sums, has_squares_ ? 2 : 1)) sum.merge_partial(bytes, memory_);
      return true;
    });
  }

  Datum partial_of(const ExactSum* sums) const {
    StringInfo bytes = makeStringInfo();
    appendStringInfoSpaces(bytes, VARHDRSZ);
    for (const ExactSum& sum : std::span(sums, has_squares_ ? 2 : 1)) sum.append_partial(bytes);
    SET_VARSIZE(bytes->data, bytes->len);
    return PointerGetDatum(bytes->data);
  }

  // A sum or an average that needs no numeric arithmetic of the server's.
  std::optional<Word> plain_result(const AggregateCall& call, const ExactSum& sum,
                                   Scratch& scratch) const {
    if (has_squares_ || spec_.mode == AggregateMode::kPartial) return std::nullopt;
    std::optional<WideDecimal> result = sum.as_decimal();
    if (result && is_average(call)) result = divide(*result, {sum.count(), 0});
    if (!result) return std::nullopt;
    return call.result_type == INT8OID ? static_cast<Word>(result->units)
                                       : numeric_of(*result, scratch);
  }

  // 0 for null. The variance is (n * sum of squares - sum * sum) / (n * n), or / (n * (n - 1)).
  Datum result_of(const AggregateCall& call, const ExactSum* sums) const {
    const int64_t count = sums[0].count();
    const Datum sum = sums[0].as_numeric();
    if (!has_squares_)
      return is_average(call) ? DirectFunctionCall2(numeric_div, sum, whole_numeric(count)) : sum;

    const auto is_among = [&](std::initializer_list<Oid> functions) {
      return std::ranges::count(functions, call.definition.row.aggfinalfn) > 0;
    };
    const bool is_of_sample = is_among({F_NUMERIC_VAR_SAMP, F_NUMERIC_STDDEV_SAMP,
                                        F_NUMERIC_POLY_VAR_SAMP, F_NUMERIC_POLY_STDDEV_SAMP});
    if (is_of_sample && count == 1) return 0;
    const Datum spread = DirectFunctionCall2(
        numeric_sub, times(whole_numeric(count), sums[1].as_numeric()), times(sum, sum));
    if (numeric_is_nan(DatumGetNumeric(spread))) return spread;
    if (compare_numerics(spread, whole_numeric(0)) <= 0) return whole_numeric(0);
    const Datum variance = DirectFunctionCall2(
        numeric_div, spread,
        times(whole_numeric(count), whole_numeric(count - (is_of_sample ? 1 : 0))));
    return is_among({F_NUMERIC_VAR_SAMP, F_NUMERIC_VAR_POP, F_NUMERIC_POLY_VAR_SAMP,
                     F_NUMERIC_POLY_VAR_POP})
               ? variance
               : root_at_same_scale(variance);
  }

  AggregatorSpec spec_;
  bool has_squares_;
  bool takes_integers_;
  SumMemory memory_;
};

}  // namespace

Aggregator* make_exact_sum(const AggregatorSpec& spec) {
  return make_in<ExactAggregate>(spec.evaluator.context(), spec);
}

}  // namespace mmrel
