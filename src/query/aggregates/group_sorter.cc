#include "mmrel/query/aggregates/group_sorter.h"

extern "C" {
#include "catalog/pg_operator.h"
#include "optimizer/optimizer.h"
}

namespace mmrel {

int argument_of(const SortGroupClause& clause, const Aggref& aggregate) {
  return get_sortgroupref_tle(clause.tleSortGroupRef, aggregate.args)->resno - 1;
}

GroupSorter::GroupSorter(const AggregatorSpec& spec, const List* order)
    : context_(spec.evaluator.context()),
      argument_count_(list_length(spec.first().arguments)),
      batch_(context_),
      keys_(memory_in(context_)) {
  Vector<TypedAttribute> attributes(memory_in(context_));
  for (Attribute argument = 0; argument < argument_count_; argument++)
    attributes.push_back({argument, spec.argument_type(static_cast<int>(argument))});
  if (spec.has_groups || order == NIL) {
    attributes.push_back({argument_count_, INT8OID});
    keys_.push_back(
        make_in<SortKey>(context_, argument_count_, INT8OID, Int8LessOperator, InvalidOid, false));
  }
  for (const SortGroupClause* clause : Members<SortGroupClause*>(order)) {
    const int argument = argument_of(*clause, *spec.first().aggref);
    keys_.push_back(make_in<SortKey>(
        context_, argument, spec.argument_type(argument), clause->sortop,
        exprCollation(as_node(list_nth(spec.first().arguments, argument))), clause->nulls_first));
  }
  for (Attribute attribute = 0; attribute <= argument_count_; attribute++)
    batch_.define_computed(attribute);
  auto* layout = make_in<RecordLayout>(context_, batch_, attributes, Retention::kValues, context_);
  sorter_ = make_in<RowSorter>(context_, *layout, std::span(keys_.data(), keys_.size()), context_,
                               spec.evaluator.row_memory());
  reset();
}

const Column& GroupSorter::read_numbers(Selection rows, States states) {
  Column& numbers = numbers_.in(context_);
  numbers.start();
  rows.for_each([&](size_t row) { numbers.values[row] = states.of<Group>(row).number; });
  return numbers;
}

void GroupSorter::add(Aggregator::Arguments arguments, Selection rows, States states) {
  if (rows.empty()) return;
  assert(!is_sorted_);
  batch_.start(rows.back() + 1);
  for (Attribute argument = 0; argument < argument_count_; argument++)
    batch_.set_computed(argument, *arguments[argument]);
  batch_.set_computed(argument_count_, read_numbers(rows, states));
  states.for_each<Group>(rows, [](Group& group, size_t /*row*/) { group.rows++; });
  sorter_->add(batch_, rows);
}

RowSorter& GroupSorter::sorted() {
  if (!std::exchange(is_sorted_, true)) sorter_->finish();
  return *sorter_;
}

void GroupSorter::reset() {
  sorter_->start(0);
  is_sorted_ = false;
}

}  // namespace mmrel
