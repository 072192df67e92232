// count(*) and count(value).
#include "mmrel/query/aggregates/aggregator.h"

namespace mmrel {
namespace {

class Count final : public Aggregator {
 public:
  explicit Count(const AggregatorSpec& spec) : merges_(spec.mode == AggregateMode::kFinal) {}

  size_t state_size() const override { return sizeof(int64_t); }
  // A numeric's nulls are cheapest to have in the form that a sum of it wants too.
  Form argument_form() const override { return Form::kDecimals; }

  void add(Arguments arguments, Selection rows, States states) override {
    const Column* column = arguments.empty() ? nullptr : arguments[0];
    if (merges_) {
      states.for_each<Word>(rows, [=](Word& count, size_t row) { count += column->values[row]; });
    } else if (column != nullptr && column->has_nulls) {
      states.for_each<Word>(rows,
                            [=](Word& count, size_t row) { count += column->nulls[row] ? 0 : 1; });
    } else if (states.only != nullptr) {
      states.of<Word>(0) += rows.size();
    } else {
      states.for_each<Word>(rows, [](Word& count, size_t /*row*/) { count++; });
    }
  }

  bool remove(Arguments arguments, Selection rows, std::byte* state) override {
    for (const size_t row : rows)
      States(state).of<Word>(0) -= arguments.empty() || !arguments[0]->is_null(row) ? 1 : 0;
    return true;
  }

  void finish(std::byte* state, const AggregateResults& results) override {
    for (size_t call = 0; call < results.columns.size(); call++)
      results.set(call, States(state).of<Word>(0));
  }

 private:
  bool merges_;
};

}  // namespace

Aggregator* make_count(const AggregatorSpec& spec) {
  return make_in<Count>(spec.evaluator.context(), spec);
}

}  // namespace mmrel
