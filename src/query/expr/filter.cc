#include "mmrel/query/expr/filter.h"

#include "mmrel/query/conditions.h"
#include "mmrel/query/expr/analysis.h"

namespace mmrel {
namespace {

constexpr size_t kBatchesPerReordering = 64;

}  // namespace

Filter::Filter(Evaluator& evaluator)
    : evaluator_(evaluator),
      conditions_(memory_in(evaluator.context())),
      order_(memory_in(evaluator.context())),
      slicer_(evaluator.context()) {}

void Filter::add(const List* conditions, Counter counter) {
  for (Expr* condition : Members<Expr*>(conditions)) {
    const size_t first_constant = evaluator_.fallible_constants.size();
    Expression* expression = Expression::compile(evaluator_, condition);
    conditions_.push_back({expression, nullptr, attributes_in(condition), counter,
                           vector_work(condition), can_fail_for_rows(condition), first_constant,
                           evaluator_.fallible_constants.size()});
  }
  order_.clear();
}

void Filter::add(KeyFilter& keys, Attributes attributes) {
  conditions_.push_back({nullptr, &keys, attributes, nullptr,
                         3 * work::kColumn * static_cast<double>(attributes.size()), false});
  order_.clear();
}

bool Filter::can_fail() const {
  return std::ranges::any_of(conditions_, &Condition::fails_for_rows);
}

bool Filter::may_fail(const Condition& condition) const {
  const auto constants = evaluator_.fallible_constants.begin();
  return condition.fails_for_rows ||
         std::any_of(
             constants + condition.first_constant, constants + condition.end_of_constants,
             [&](const uint64_t* evaluated) { return *evaluated != evaluator_.generation(); });
}

// Goes by the work for each row that a condition drops. Older batches count less and less.
void Filter::reorder() {
  const auto rank = [](const Condition* condition) {
    return condition->work * (condition->tested + 2) / (condition->tested - condition->passed + 1);
  };
  for (size_t next = 1; next < order_.size(); next++) {
    for (size_t at = next; at > 0 && !may_fail(*order_[at]) && !may_fail(*order_[at - 1]) &&
                           rank(order_[at]) < rank(order_[at - 1]);
         at--) {
      std::swap(order_[at], order_[at - 1]);
    }
  }
  for (Condition& condition : conditions_) {
    condition.tested /= 2;
    condition.passed /= 2;
  }
}

std::optional<Selection> Filter::test(Condition& condition, Rows& batch, Selection rows,
                                      Caution caution, BatchRow* into) {
  if (KeyFilter* filter = condition.keys) {
    // A filter that drops few rows is tried only now and then.
    const bool is_useless =
        condition.tested > kBatchSize && condition.passed > 0.75 * condition.tested;
    if (!filter->is_ready || (is_useless && batches_ % kBatchesPerReordering != 0)) return rows;
    filter->keys.read(batch, condition.attributes, rows);
    const Selection passed = filter->codes.select(rows, filter->keys.codes(), into);
    filter->rows_removed += rows.size() - passed.size();
    condition.tested += static_cast<double>(rows.size());
    condition.passed += static_cast<double>(passed.size());
    return passed;
  }

  Selection passed;
  size_t count = 0;
  for (Selection rest = rows; !rest.empty();) {
    const size_t done =
        slicer_.run(batch, rest, caution, [&](Evaluation& evaluation, Selection slice) {
          passed = condition.expression->select(evaluation, slice, into + count);
        });
    if (done == 0) return std::nullopt;
    if (done < rows.size()) {
      if (passed.data() != into + count) std::ranges::copy(passed, into + count);
      passed = {into, count += passed.size()};
    }
    rest = rest.subspan(done);
  }
  condition.tested += static_cast<double>(rows.size());
  condition.passed += static_cast<double>(passed.size());
  add_count(evaluator_.state(), condition.counter, rows.size() - passed.size());
  return passed;
}

bool Filter::apply(Rows& batch, Caution caution) {
  if (conditions_.empty()) return true;
  const bool is_rescanned =
      std::exchange(generation_, evaluator_.generation()) != evaluator_.generation();
  if (order_.empty() || (is_rescanned && !evaluator_.fallible_constants.empty())) {
    order_.clear();
    for (Condition& condition : conditions_) order_.push_back(&condition);
    batches_ = 0;
  }
  if (batches_++ % kBatchesPerReordering == 4) reorder();

  BatchRow storage[2][kBatchSize];
  Selection rows = batch.all();
  for (first_pending_ = 0; first_pending_ < order_.size() && !rows.empty(); first_pending_++) {
    Condition& condition = *order_[first_pending_];
    // A column is fetched for all rows of the batch, so it pays to drop rows first.
    if (4 * rows.size() < 3 * batch.size() &&
        !std::ranges::all_of(condition.attributes,
                             [&](Attribute read) { return batch.has_fetched(read); })) {
      batch.keep(rows);
      rows = batch.all();
    }
    const std::optional<Selection> passed =
        test(condition, batch, rows, caution, storage[rows.data() == storage[0] ? 1 : 0]);
    if (!passed) break;
    rows = *passed;
  }
  batch.keep(rows);
  return first_pending_ == order_.size() || rows.empty();
}

bool Filter::passes_pending(Rows& batch, size_t row) {
  BatchRow storage[1];
  for (size_t at = first_pending_; at < order_.size(); at++) {
    const std::optional<Selection> passed =
        test(*order_[at], batch, {&kEveryRow[row], 1}, Caution::kNone, storage);
    if (!passed || passed->empty()) return false;
  }
  return true;
}

}  // namespace mmrel
