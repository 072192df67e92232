// Sorts the arguments of one aggregate for all its groups at once: by the groups' numbers, and
// within a group by the aggregate's own keys. So it keeps within work_mem however many groups there
// are.
#pragma once

#include "mmrel/query/aggregates/aggregator.h"
#include "mmrel/query/sort/sorter.h"

namespace mmrel {

class GroupSorter {
 public:
  // The start of an aggregator's state.
  struct Group {
    Word number;
    size_t rows;  // in the sort
  };

  // `order` has SortGroupClauses of the aggregate's arguments.
  GroupSorter(const AggregatorSpec& spec, const List* order);

  // The column of the rows' group numbers, for the rows that were given last.
  const Column& read_numbers(Selection rows, States states);
  void add(Aggregator::Arguments arguments, Selection rows, States states);

  // Once all rows are added. In its batches, the arguments are the first attributes.
  RowSorter& sorted();
  void reset();
  size_t bytes_spilled() const { return sorter_->bytes_spilled(); }

 private:
  MemoryContext context_;
  size_t argument_count_;
  Rows batch_;
  LazyColumn numbers_;
  Vector<SortKey*> keys_;
  RowSorter* sorter_;
  bool is_sorted_ = false;
};

// The position of a clause's expression among the aggregate's arguments.
int argument_of(const SortGroupClause& clause, const Aggref& aggregate);

}  // namespace mmrel
