// Aggregate functions that take their rows in batches. Each gives exactly the server's result.
#pragma once

#include <cassert>

#include "mmrel/query/aggregates/catalog.h"
#include "mmrel/query/expr/expression.h"

namespace mmrel {

// One use of an aggregate, in an Aggregate or a Window node.
struct AggregateCall {
  AggregateDefinition definition;
  Oid result_type;
  Oid collation;
  // Null in a window.
  const Aggref* aggref;
  // Expressions. In kFinal mode the only argument is the partial result.
  List* arguments;
  List* direct_arguments = NIL;
};

// Where each row's state is: at an offset in its group's record, unless all rows have the same.
struct States {
  explicit States(std::byte* of_all) : only(of_all) { assert(only != nullptr); }
  States(std::byte* const* its_records, size_t its_offset)
      : records(its_records), offset(its_offset) {}

  template <typename State>
  State& of(size_t row) const {
    return *reinterpret_cast<State*>(only != nullptr ? only : records[row] + offset);
  }
  States at(size_t more) const {
    return only != nullptr ? States(only + more) : States(records, offset + more);
  }

  // Calls step(state, row) for each row. One state for all is copied to a local variable, so that
  // it can stay in registers.
  template <typename State, typename Step>
  [[gnu::always_inline]] void for_each(Selection rows, Step step) const {
    if (only == nullptr) {
      std::byte* const* all = records;
      const size_t at = offset;
      return rows.for_each(
          [&](size_t row) { step(*reinterpret_cast<State*>(all[row] + at), row); });
    }
    State state = of<State>(0);
    rows.for_each([&](size_t row) { step(state, row); });
    of<State>(0) = state;
  }

  std::byte* only = nullptr;
  std::byte* const* records = nullptr;
  size_t offset = 0;
};

// Where one group's results go: a column for each of an aggregator's calls.
struct AggregateResults {
  void set(size_t call, Word value) const { columns[call]->values[row] = value; }
  void set_null(size_t call) const { columns[call]->set_null(row); }
  void set_all_null() const {
    for (Column* column : columns) column->set_null(row);
  }

  std::span<Column* const> columns;
  size_t row;
  // For by-reference results.
  Scratch& scratch;
};

struct AggregatorSpec {
  const AggregateCall& first() const { return calls.front(); }
  Oid argument_type(int number = 0) const {
    return exprType(as_node(list_nth(first().arguments, number)));
  }

  Evaluator& evaluator;
  // They have the same family, transition function and arguments, and so share their states.
  std::span<const AggregateCall> calls;
  AggregateMode mode;
  // The parent of any memory that the states need.
  MemoryContext memory;
  bool has_groups;
};

class Aggregator {
 public:
  using Arguments = std::span<const Column* const>;

  // Checks the privileges.
  static Aggregator* create(const AggregatorSpec& spec);

  // A multiple of 8. A state starts as all zero.
  virtual size_t state_size() const = 0;
  virtual Form argument_form() const { return Form::kDatums; }
  // Whether it sorts its rows. If so, it must be told of each group, and the groups must be
  // finished in the order of their numbers.
  virtual bool needs_group_numbers() const { return false; }
  virtual void start_group(std::byte* /*state*/, Word /*number*/) {}

  virtual void add(Arguments arguments, Selection rows, States states) = 0;
  // Takes back the oldest rows of a window's frame. If it cannot, the state is spoiled.
  virtual bool remove(Arguments /*arguments*/, Selection /*rows*/, std::byte* /*state*/) {
    return false;
  }
  virtual void finish(std::byte* state, const AggregateResults& results) = 0;
  // Whether a state can be finished twice.
  virtual bool is_repeatable() const { return true; }
  // Frees what belongs to the states, which are then no longer used.
  virtual void reset() {}

  virtual size_t bytes_spilled() const { return 0; }

 protected:
  ~Aggregator() = default;
};

// The families, each in a file of its own.
Aggregator* make_count(const AggregatorSpec& spec);
Aggregator* make_exact_sum(const AggregatorSpec& spec);
Aggregator* make_float_aggregate(const AggregatorSpec& spec);
Aggregator* make_extreme(const AggregatorSpec& spec);
Aggregator* make_from_functions(const AggregatorSpec& spec);
// Gives `inner` each group's rows in the order of the aggregate's ORDER BY, and only the DISTINCT
// ones.
Aggregator* make_ordered(const AggregatorSpec& spec, Aggregator& inner);
// Null unless the fractions are valid constants.
Aggregator* make_percentile(const AggregatorSpec& spec);

}  // namespace mmrel
