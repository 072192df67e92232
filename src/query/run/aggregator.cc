#include "mmrel/query/run/aggregator.h"

#include <cassert>
#include <cmath>

extern "C" {
#include "utils/builtins.h"
#include "utils/float.h"
#include "utils/numeric.h"
}

namespace mmrel {
namespace {

constexpr NullableDatum kNull = {0, true};

// The constructor arguments that all aggregators share.
struct AggregatorSpec {
  Evaluator& evaluator;
  const Aggref& aggregate;
  KnownAggregate known;
  Expression* argument;
  AggregateMode mode;
  MemoryContext memory;
};

template <typename State>
class AggregatorOf : public Aggregator {
 public:
  explicit AggregatorOf(const AggregatorSpec& spec) : spec_(spec) {}

  size_t state_size() const final { return align_up(sizeof(State), 8); }
  NullableDatum result(const std::byte* state) const final {
    return result_of(*reinterpret_cast<const State*>(state));
  }

 protected:
  ~AggregatorOf() = default;

  virtual NullableDatum result_of(const State& state) const = 0;

  // Calls step(state, row) for each row that is not null. If all rows are in one group, its state
  // is copied to a local variable so that it can stay in registers.
  template <typename Step>
  static void for_each_row(size_t count, const bool* nulls, GroupRecords records, size_t offset,
                           Step step) {
    assert(count > 0 && records.of[0] != 0);
    assert(offset % alignof(State) == 0);
    const auto run = [&](auto state_of) {
      if (nulls == nullptr) {
        for (size_t row = 0; row < count; row++) step(state_of(row), row);
      } else {
        for (size_t row = 0; row < count; row++) {
          if (!nulls[row]) step(state_of(row), row);
        }
      }
    };
    const auto stored = [=](size_t row) -> State& {
      return *std::bit_cast<State*>(records.of[row] + offset);
    };
    if (!records.all_same) return run(stored);
    State state = stored(0);
    run([&](size_t /*row*/) -> State& { return state; });
    stored(0) = state;
  }

  // Calls step(state, value) for each value of the argument that is not null.
  template <typename Step>
  void for_each_value(Rows& rows, GroupRecords records, size_t offset, Step step) const {
    const Column& column = spec_.argument->evaluate(rows);
    for_each_row(rows.size(), column.has_nulls ? column.nulls : nullptr, records, offset,
                 [&](State& state, size_t row) { step(state, column.values[row]); });
  }

  AggregatorSpec spec_;
};

Datum bytea_of(Bytes head, Bytes rest = {}) {
  const size_t size = VARHDRSZ + head.size() + rest.size();
  auto* bytes = static_cast<std::byte*>(palloc(size));
  SET_VARSIZE(bytes, size);
  std::ranges::copy(rest, std::ranges::copy(head, bytes + VARHDRSZ).out);
  return PointerGetDatum(bytes);
}

class Count final : public AggregatorOf<int64_t> {
 public:
  using AggregatorOf::AggregatorOf;

  void add(Rows& rows, GroupRecords records, size_t offset) override {
    if (spec_.mode == AggregateMode::kFinal) {
      for_each_value(rows, records, offset, [](int64_t& count, Word more) { count += more; });
    } else if (spec_.argument != nullptr) {
      for_each_value(rows, records, offset, [](int64_t& count, Word /*value*/) { count++; });
    } else {
      for_each_row(rows.size(), nullptr, records, offset, [](int64_t& count, size_t) { count++; });
    }
  }

 private:
  NullableDatum result_of(const int64_t& count) const override {
    return {Int64GetDatum(count), false};
  }
};

Datum numeric_of(const DecimalSum& sum) {
  assert(sum.scale >= 0 && sum.scale <= Decimal::kLargestScale);
  if (const auto units = static_cast<int64_t>(sum.units); units == sum.units) {
    return NumericGetDatum(sum.scale == 0 ? int64_to_numeric(units)
                                          : int64_div_fast_to_numeric(units, sum.scale));
  }
  // Beyond 64 bits, go through text. There are more digits than the scale, so the loop always
  // places the point.
  char digits[48] = {};
  char* first = std::end(digits) - 1;
  int place = 0;
  for (WideInteger rest = sum.units; rest != 0; rest /= 10) {
    if (place++ == sum.scale) *--first = '.';
    *--first = static_cast<char>('0' + std::abs(static_cast<int>(rest % 10)));
  }
  if (sum.units < 0) *--first = '-';
  return DirectFunctionCall3(numeric_in, CStringGetDatum(first), InvalidOid, Int32GetDatum(-1));
}

struct SumState {
  DecimalSum small;
  int64_t count;
  // A numeric that holds the part of the sum that did not fit in `small`, or 0.
  Datum large;
};

// The sum or the average of integers or numerics. A partial result is the count and the sum.
class Sum final : public AggregatorOf<SumState> {
 public:
  using AggregatorOf::AggregatorOf;

  void add(Rows& rows, GroupRecords records, size_t offset) override {
    if (spec_.mode == AggregateMode::kFinal) {
      for_each_value(rows, records, offset,
                     [&](SumState& state, Word partial) { merge(state, partial); });
    } else if (spec_.argument->shape().by_value) {
      for_each_value(rows, records, offset, [](SumState& state, Word integer) {
        state.small.units += static_cast<int64_t>(integer);
        state.count++;
      });
    } else if (const Decimals* numbers = spec_.argument->evaluate_as_decimals(rows)) {
      for_each_row(rows.size(), numbers->has_nulls ? numbers->nulls : nullptr, records, offset,
                   [&](SumState& state, size_t row) {
                     add_small(state, {numbers->units[row],
                                       numbers->has_fractions ? numbers->scales[row] : 0});
                     state.count++;
                   });
    } else {
      for_each_value(rows, records, offset, [&](SumState& state, Word numeric) {
        const std::optional<Decimal> small = decimal_in(numeric);
        small ? add_small(state, *small) : add_large(state.large, [&] { return numeric; });
        state.count++;
      });
    }
  }

 private:
  void add_small(SumState& state, Decimal number) const {
    if (state.small.add(number.units, number.scale)) [[likely]]
      return;
    Datum large = state.large;
    add_large(large, [=] { return numeric_of({number.units, number.scale}); });
    state.large = large;
  }

  template <typename Make>
  [[gnu::noinline]] void add_large(Datum& large, Make make_numeric) const {
    const Datum sum = spec_.evaluator.with_row_memory([&] {
      const Datum more = make_numeric();
      const Datum made = large != 0 ? DirectFunctionCall2(numeric_add, large, more) : more;
      MemoryContextSwitchTo(spec_.memory);
      return PointerGetDatum(PG_DETOAST_DATUM_COPY(made));
    });
    if (large != 0) pfree(DatumGetPointer(large));
    large = sum;
  }

  void merge(SumState& state, Word partial) const {
    const Bytes bytes = payload_of(partial);
    assert(bytes.size() >= sizeof(SumState));
    const auto other = load_unaligned<SumState>(bytes.data());
    state.count += other.count;
    if (!state.small.add(other.small.units, other.small.scale)) {
      add_large(state.large, [&] { return numeric_of(other.small); });
    }
    if (const Bytes large = bytes.subspan(sizeof other); !large.empty()) {
      add_large(state.large, [&] {
        return PointerGetDatum(std::memcpy(palloc(large.size()), large.data(), large.size()));
      });
    }
  }

  NullableDatum result_of(const SumState& state) const override {
    if (state.count == 0) return kNull;
    if (spec_.mode == AggregateMode::kPartial) {
      const auto* large = std::bit_cast<const std::byte*>(state.large);
      return {bytea_of(std::as_bytes(std::span(&state, 1)),
                       {large, large != nullptr ? VARSIZE(varlena_at(state.large)) : 0}),
              false};
    }
    if (spec_.aggregate.aggtype == INT8OID) {
      assert(state.large == 0);
      return {Int64GetDatum(static_cast<int64_t>(state.small.units)), false};
    }
    Datum sum = numeric_of(state.small);
    if (state.large != 0) sum = DirectFunctionCall2(numeric_add, sum, state.large);
    if (spec_.known.kind == AggregateKind::kSum) return {sum, false};
    return {DirectFunctionCall2(numeric_div, sum, NumericGetDatum(int64_to_numeric(state.count))),
            false};
  }
};

// An average does not need squared_deviations, but the server computes it and raises an error if it
// overflows, so mmrel does too.
struct FloatState {
  double count;
  double sum;
  double squared_deviations;
};

class FloatAverage final : public AggregatorOf<FloatState> {
 public:
  using AggregatorOf::AggregatorOf;

  void add(Rows& rows, GroupRecords records, size_t offset) override {
    if (spec_.mode == AggregateMode::kFinal) return for_each_value(rows, records, offset, merge);
    const bool is_narrow = spec_.argument->shape().length == sizeof(float);
    for_each_value(rows, records, offset, [&](FloatState& state, Word word) {
      step(state, is_narrow ? DatumGetFloat4(word) : DatumGetFloat8(word));
    });
  }

 private:
  static void step(FloatState& state, double value) {
    const FloatState before = state;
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

  static void merge(FloatState& state, Word partial) {
    const auto other = load_unaligned<FloatState>(payload_of(partial).data());
    const FloatState before = std::exchange(state, other);
    if (before.count == 0) return;
    state.count += before.count;
    state.sum = float8_pl(before.sum, other.sum);
    const double gap = before.sum / before.count - other.sum / other.count;
    state.squared_deviations +=
        before.squared_deviations + before.count * other.count * gap * gap / state.count;
    if (std::isinf(state.squared_deviations)) float_overflow_error();
  }

  NullableDatum result_of(const FloatState& state) const override {
    if (state.count == 0) return kNull;
    return {spec_.mode == AggregateMode::kPartial ? bytea_of(std::as_bytes(std::span(&state, 1)))
                                                  : Float8GetDatum(state.sum / state.count),
            false};
  }
};

struct FoldState {
  Word value;
  bool has_value;
};

// min, max and the other folds. A partial result is an ordinary value, so the final aggregate needs
// no separate merge step.
class Fold final : public AggregatorOf<FoldState> {
 public:
  explicit Fold(const AggregatorSpec& spec) : AggregatorOf(spec) {
    if (spec.known.kind != AggregateKind::kFold) return;
    fmgr_info_cxt(spec.known.function, &function_, spec.evaluator.context());
  }

  void add(Rows& rows, GroupRecords records, size_t offset) override {
    const auto keep_best = [&](auto is_better) {
      for_each_value(rows, records, offset, [&](FoldState& state, Word value) {
        const bool replaces = !state.has_value || is_better(static_cast<int64_t>(value),
                                                            static_cast<int64_t>(state.value));
        state = {replaces ? value : state.value, true};
      });
    };
    if (spec_.known.kind == AggregateKind::kLeastInteger) return keep_best(std::less{});
    if (spec_.known.kind == AggregateKind::kGreatestInteger) return keep_best(std::greater{});
    for_each_value(rows, records, offset,
                   [&](FoldState& state, Word value) { step(state, value); });
  }

 private:
  void step(FoldState& state, Word value) {
    const TypeShape& shape = spec_.argument->shape();
    const Word folded = spec_.evaluator.with_row_memory([&] {
      if (state.has_value) {
        value = FunctionCall2Coll(&function_, spec_.aggregate.inputcollid, state.value, value);
      }
      if (shape.by_value || value == state.value) return value;
      MemoryContextSwitchTo(spec_.memory);
      return datumCopy(value, false, shape.length);
    });
    if (!shape.by_value && state.has_value && folded != state.value) pfree(varlena_at(state.value));
    state = {folded, true};
  }

  NullableDatum result_of(const FoldState& state) const override {
    return {state.value, !state.has_value};
  }

  FmgrInfo function_ = {};
};

}  // namespace

Aggregator* Aggregator::create(Evaluator& evaluator, const Aggref& aggregate, Expr* argument,
                               AggregateMode mode, MemoryContext memory) {
  const std::optional<KnownAggregate> known = known_aggregate(aggregate);
  if (!known) elog(ERROR, "aggregate %u is not one that mmrel computes", aggregate.aggfnoid);
  assert(argument != nullptr ||
         (known->kind == AggregateKind::kCount && mode != AggregateMode::kFinal));
  require_aggregate(aggregate.aggfnoid, mode);
  MemoryContext context = evaluator.context();
  Expression* values =
      argument != nullptr ? make_in<Expression>(context, evaluator, argument) : nullptr;
  const AggregatorSpec spec = {evaluator, aggregate, *known, values, mode, memory};
  switch (known->kind) {
    case AggregateKind::kCount:
      return make_in<Count>(context, spec);
    case AggregateKind::kSum:
    case AggregateKind::kAverage:
      return make_in<Sum>(context, spec);
    case AggregateKind::kFloatAverage:
      return make_in<FloatAverage>(context, spec);
    default:
      return make_in<Fold>(context, spec);
  }
}

}  // namespace mmrel
