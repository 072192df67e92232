// Aggregates with DISTINCT, ORDER BY or WITHIN GROUP.
//
// Their rows are sorted, and each group's then go to the inner aggregator when it is finished. If
// only DISTINCT matters and not the order, a hash table finds the new values as they come. The sort
// then gets only those that the table has no room for.
#include "mmrel/query/aggregates/group_sorter.h"

namespace mmrel {
namespace {

// An ordered-set aggregate's own functions sort its rows.
const List* order_of_rows(const Aggref& aggregate) {
  if (aggregate.aggkind != AGGKIND_NORMAL) return NIL;
  return aggregate.aggdistinct != NIL ? aggregate.aggdistinct : aggregate.aggorder;
}

class OrderedAggregate final : public Aggregator {
 public:
  OrderedAggregate(const AggregatorSpec& spec, Aggregator& inner)
      : inner_(inner),
        sorter_(spec, order_of_rows(*spec.first().aggref)),
        is_distinct_(spec.first().aggref->aggdistinct != NIL),
        has_groups_(spec.has_groups),
        changes_(spec.evaluator.context()),
        keys_(spec.evaluator.context()),
        columns_(list_length(spec.first().arguments), memory_in(spec.evaluator.context())) {
    const AggregateCall& call = spec.first();
    MemoryContext context = spec.evaluator.context();
    for (const SortGroupClause* clause : Members<SortGroupClause*>(call.aggref->aggdistinct)) {
      const int argument = argument_of(*clause, *call.aggref);
      auto& type = *make_in<KeyType>(context, spec.argument_type(argument), clause->eqop,
                                     exprCollation(as_node(list_nth(call.arguments, argument))),
                                     Operand::kLeft, spec.evaluator.row_memory());
      changes_.add(argument, type);
      if (!call.definition.ignores_order() || !type.is_native()) continue;
      assert(columns_.size() == 1);
      if (has_groups_) keys_.add(*make_in<KeyType>(context, INT8OID, spec.evaluator.row_memory()));
      keys_.add(type);
      seen_ = make_in<Groups>(context, keys_, 0, context);
    }
  }

  size_t state_size() const override { return sizeof(Group) + inner_.state_size(); }
  bool needs_group_numbers() const override { return true; }
  void start_group(std::byte* state, Word number) override {
    States(state).of<Group>(0).number = number;
  }
  bool is_repeatable() const override { return false; }
  size_t bytes_spilled() const override { return sorter_.bytes_spilled(); }

  void reset() override {
    inner_.reset();
    sorter_.reset();
    if (seen_ != nullptr) seen_->clear();
  }

  void add(Arguments arguments, Selection rows, States states) override {
    if (seen_ == nullptr) return sorter_.add(arguments, rows, states);
    BatchRow storage[kBatchSize];
    rows = rows.without_nulls(*arguments[0], storage);
    const Column* const columns[] = {has_groups_ ? &sorter_.read_numbers(rows, states) : nullptr,
                                     arguments[0]};
    keys_.read(std::span(columns).last(keys_.size()), rows);
    Groups::Record records[kBatchSize];
    RowList fresh;
    const size_t refused = seen_->find_or_add(rows, get_hash_memory_limit(), records, fresh);
    inner_.add(arguments, fresh.rows(), states.at(sizeof(Group)));
    if (refused > 0)
      sorter_.add(arguments,
                  rows.where(storage, [&](size_t row) { return records[row] == nullptr; }), states);
  }

  void finish(std::byte* state, const AggregateResults& results) override {
    changes_.restart();
    for (size_t left = States(state).of<Group>(0).rows; left > 0;) {
      CHECK_FOR_INTERRUPTS();
      RowSorter& sorted = sorter_.sorted();
      left -= sorted.next(left);
      Rows& batch = sorted.rows();
      assert(batch.size() > 0);
      BatchRow storage[kBatchSize];
      const Selection rows = is_distinct_ ? changes_.find(batch, storage) : batch.all();
      for (Attribute argument = 0; argument < columns_.size(); argument++)
        columns_[argument] = &batch.column(argument);
      inner_.add({columns_.data(), columns_.size()}, rows, States(state + sizeof(Group)));
    }
    inner_.finish(state + sizeof(Group), results);
    // Without the hash table, no other group has an inner state yet.
    if (seen_ == nullptr) inner_.reset();
  }

 private:
  using Group = GroupSorter::Group;

  Aggregator& inner_;
  GroupSorter sorter_;
  bool is_distinct_;
  bool has_groups_;
  KeyChanges changes_;
  // The group's number, and the value.
  Keys keys_;
  Groups* seen_ = nullptr;
  Vector<const Column*> columns_;
};

}  // namespace

Aggregator* make_ordered(const AggregatorSpec& spec, Aggregator& inner) {
  return make_in<OrderedAggregate>(spec.evaluator.context(), spec, inner);
}

}  // namespace mmrel
