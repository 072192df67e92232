// percentile_disc, and percentile_cont of floats. Only the sorted rows that they need are read.
#include <cmath>

#include "mmrel/query/aggregates/group_sorter.h"

extern "C" {
#include "utils/array.h"
}

namespace mmrel {
namespace {

// What one call asks for: a fraction, or an array of them.
struct Fractions {
  bool are_valid() const {
    for (int at = 0; at < count; at++) {
      if (!nulls[at] && !(DatumGetFloat8(values[at]) >= 0 && DatumGetFloat8(values[at]) <= 1))
        return false;
    }
    return count > 0;
  }

  bool is_continuous;
  ArrayType* array = nullptr;
  Datum* values = nullptr;
  bool* nulls = nullptr;
  int count = 0;
};

Fractions fractions_of(const AggregateCall& call) {
  const Oid function = call.definition.row.aggfinalfn;
  Fractions fractions = {function == F_PERCENTILE_CONT_FLOAT8_FINAL ||
                         function == F_PERCENTILE_CONT_FLOAT8_MULTI_FINAL};
  auto* constant = node_if<Const>(linitial(call.direct_arguments), T_Const);
  if (constant == nullptr || constant->constisnull) return fractions;
  if (constant->consttype == FLOAT8OID)
    return {fractions.is_continuous, nullptr, &constant->constvalue, &constant->constisnull, 1};
  fractions.array = DatumGetArrayTypeP(constant->constvalue);
  deconstruct_array(fractions.array, FLOAT8OID, sizeof(float8), true, TYPALIGN_DOUBLE,
                    &fractions.values, &fractions.nulls, &fractions.count);
  return fractions;
}

class Percentiles final : public Aggregator {
 public:
  Percentiles(const AggregatorSpec& spec, std::span<const Fractions> calls)
      : calls_(calls),
        type_(spec.argument_type()),
        shape_(type_),
        row_memory_(spec.evaluator.row_memory()),
        sorter_(spec, spec.first().aggref->aggorder),
        picked_(memory_in(spec.evaluator.context())) {}

  size_t state_size() const override { return sizeof(GroupSorter::Group); }
  bool needs_group_numbers() const override { return true; }
  void start_group(std::byte* state, Word number) override {
    States(state).of<GroupSorter::Group>(0).number = number;
  }
  bool is_repeatable() const override { return false; }
  void reset() override { sorter_.reset(); }
  size_t bytes_spilled() const override { return sorter_.bytes_spilled(); }

  void add(Arguments arguments, Selection rows, States states) override {
    BatchRow present[kBatchSize];
    sorter_.add(arguments, rows.without_nulls(*arguments[0], present), states);
  }

  void finish(std::byte* state, const AggregateResults& results) override {
    rows_ = States(state).of<GroupSorter::Group>(0).rows;
    if (rows_ == 0) return results.set_all_null();
    pick_rows(results.scratch);
    for (size_t call = 0; call < calls_.size(); call++) {
      const Fractions& fractions = calls_[call];
      results.set(call, fractions.array == nullptr ? value_at(fractions, 0)
                                                   : in_fresh_memory(row_memory_, [&] {
                                                       return array_of(fractions, results.scratch);
                                                     }));
    }
  }

 private:
  struct Picked {
    size_t row;
    Word value;
  };

  // A place among the group's rows, which for percentile_cont may lie between two.
  double place_of(const Fractions& fractions, int at) const {
    const double fraction = DatumGetFloat8(fractions.values[at]);
    const auto rows = static_cast<double>(rows_);
    return fractions.is_continuous ? fraction * (rows - 1)
                                   : std::max(std::ceil(fraction * rows) - 1, 0.0);
  }

  void pick_rows(Scratch& scratch) {
    picked_.clear();
    for (const Fractions& fractions : calls_) {
      for (int at = 0; at < fractions.count; at++) {
        if (fractions.nulls[at]) continue;
        picked_.push_back({static_cast<size_t>(std::floor(place_of(fractions, at))), 0});
        picked_.push_back({static_cast<size_t>(std::ceil(place_of(fractions, at))), 0});
      }
    }
    std::ranges::sort(picked_, {}, &Picked::row);
    const auto is_same = [](const Picked& a, const Picked& b) { return a.row == b.row; };
    picked_.erase(std::unique(picked_.begin(), picked_.end(), is_same), picked_.end());

    RowSorter& sorted = sorter_.sorted();
    size_t next = 0;
    for (Picked& picked : picked_) {
      sorted.skip(picked.row - next);
      sorted.next(1);
      picked.value = shape_.retain(sorted.rows().column(0).values[0], scratch);
      next = picked.row + 1;
    }
    sorted.skip(rows_ - next);
  }

  Word value_at(const Fractions& fractions, int at) const {
    const double place = place_of(fractions, at);
    const auto below =
        std::ranges::lower_bound(picked_, static_cast<size_t>(place), {}, &Picked::row);
    if (place == std::floor(place)) return below->value;
    const double low = DatumGetFloat8(below[0].value);
    const double high = DatumGetFloat8(below[1].value);
    return Float8GetDatum(low + (place - std::floor(place)) * (high - low));
  }

  Word array_of(const Fractions& fractions, Scratch& scratch) const {
    auto* values = array_in<Datum>(CurrentMemoryContext, fractions.count);
    for (int at = 0; at < fractions.count; at++)
      values[at] = fractions.nulls[at] ? 0 : value_at(fractions, at);
    TypeShape shape;
    char alignment = 0;
    get_typlenbyvalalign(type_, &shape.length, &shape.by_value, &alignment);
    ArrayType* array = construct_md_array(values, fractions.nulls, ARR_NDIM(fractions.array),
                                          ARR_DIMS(fractions.array), ARR_LBOUND(fractions.array),
                                          type_, shape.length, shape.by_value, alignment);
    return TypeShape(-1, false).adopt(PointerGetDatum(array), scratch);
  }

  std::span<const Fractions> calls_;
  Oid type_;
  TypeShape shape_;
  MemoryContext row_memory_;
  GroupSorter sorter_;
  // Of the group that is being finished.
  size_t rows_ = 0;
  Vector<Picked> picked_;
};

}  // namespace

Aggregator* make_percentile(const AggregatorSpec& spec) {
  const std::span calls(array_in<Fractions>(spec.evaluator.context(), spec.calls.size()),
                        spec.calls.size());
  std::ranges::transform(spec.calls, calls.begin(), fractions_of);
  if (!std::ranges::all_of(calls, &Fractions::are_valid)) return nullptr;
  return make_in<Percentiles>(spec.evaluator.context(), spec, calls);
}

}  // namespace mmrel
