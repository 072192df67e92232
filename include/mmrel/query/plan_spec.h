// What the planner tells the executor about each of mmrel's plan nodes.
//
// Each node is a CustomScan. Its scan tuple has the columns of its inputs side by side, and then
// what it adds: the columns of the table that it reads itself, its aggregates or its window
// functions. All of the node's expressions refer to the scan tuple.
//
// A description lists its members in `fields`, for storing them in the plan and for reading them
// back.
#pragma once

#include "mmrel/query/aggregates/catalog.h"

extern "C" {
#include "nodes/extensible.h"
}

namespace mmrel {

// The values index kScanMethods in plan_spec.cc, which lists them in this order.
enum class Method : uint8_t {
  kScan,
  kIndexScan,
  kLinkJoin,
  kTreeMerge,
  kTreeJoin,
  kHashIndexJoin,
  kHashJoin,
  kSortMerge,
  kNestedLoop,
  kAggregate,
  kSort,
  kUnique,
  kWindow,
};

struct IndexScanSpec {
  void fields(auto& codec) {
    codec.numbers(index, direction, limit, is_only_table, is_correlated);
    codec.expressions(conditions, count, offset);
    codec.lists(index_columns);
  }

  Oid index = InvalidOid;
  ScanDirection direction = ForwardScanDirection;
  // Each has the index's key as its first operand. index_columns has that key's number, from 1.
  List* conditions = NIL;
  List* index_columns = NIL;
  // The rows that a LIMIT is expected to read, or 0.
  int limit = 0;
  // The expression of a LIMIT, and that of an OFFSET, if the node stands in for the Limit node.
  List* count = NIL;
  List* offset = NIL;
  // Whether no join needs the node's tuple pointers.
  bool is_only_table = false;
  // Whether it is in a correlated subquery, where WHERE CURRENT OF cannot ask for its row.
  bool is_correlated = false;
};

// A right semi or anti join gives the inner rows that have, or lack, a match.
enum class JoinKind : uint8_t {
  kInner,
  kLeft,
  kRight,
  kFull,
  kSemi,
  kAnti,
  kRightSemi,
  kRightAnti
};

constexpr bool keeps_unmatched_outer(JoinKind kind) {
  return kind == JoinKind::kLeft || kind == JoinKind::kFull || kind == JoinKind::kAnti;
}
constexpr bool keeps_unmatched_inner(JoinKind kind) {
  return kind == JoinKind::kRight || kind == JoinKind::kFull || kind == JoinKind::kRightAnti;
}
// Whether the join must know which inner rows have had a match.
constexpr bool tracks_inner(JoinKind kind) {
  return keeps_unmatched_inner(kind) || kind == JoinKind::kRightSemi;
}

struct JoinSpec {
  void fields(auto& codec) {
    codec.numbers(kind, stops_at_first, starts_with_outer, copies_inner, index, constraint);
    codec.expressions(keys, join_filter);
    codec.lists(index_columns, families);
  }

  JoinKind kind = JoinKind::kInner;
  // Comparisons of an inner expression with an outer one.
  List* keys = NIL;
  // The other conditions that a pair of rows must pass to be a match.
  List* join_filter = NIL;
  // Whether an outer row's first match is the only one that counts.
  bool stops_at_first = false;
  // Whether to read the inner side only once the outer side has a row, because reading the inner
  // side can raise an error.
  bool starts_with_outer = false;
  // Whether to keep the inner rows' values rather than their tuple pointers.
  bool copies_inner = false;

  Oid index = InvalidOid;
  // For each key, the index column (numbered from 1) and its operator family.
  List* index_columns = NIL;
  List* families = NIL;
  // The foreign key of a link join.
  Oid constraint = InvalidOid;
};

// Expressions by which rows are told apart, with the equality operator of each.
struct KeysSpec {
  void fields(auto& codec) {
    codec.expressions(expressions);
    codec.lists(equalities);
  }

  List* expressions = NIL;
  List* equalities = NIL;
};

struct AggregateSpec {
  void fields(auto& codec) {
    keys.fields(codec);
    codec.numbers(mode, has_one_group);
    codec.expressions(arguments, direct_arguments, filters);
    codec.lists(sets, groupings);
  }

  AggregateMode mode = AggregateMode::kWhole;
  KeysSpec keys;
  // For each grouping set, the positions of its keys. A plain GROUP BY has one set.
  List* sets = NIL;
  // Whether a set without keys has a row even for empty input, as an aggregate without GROUP BY
  // does.
  bool has_one_group = false;
  // For each aggregate: two lists, and a condition or null.
  List* arguments = NIL;
  List* direct_arguments = NIL;
  List* filters = NIL;
  // For each GROUPING(), which follow the aggregates in the scan tuple, the positions of its keys.
  List* groupings = NIL;
};

struct SortSpec {
  void fields(auto& codec) {
    codec.expressions(keys, limits);
    codec.lists(operators, nulls_first);
  }

  List* keys = NIL;
  List* operators = NIL;
  List* nulls_first = NIL;
  // A LIMIT and perhaps an OFFSET, whose sum is as many rows as will be read.
  List* limits = NIL;
};

struct WindowSpec {
  void fields(auto& codec) {
    partition.fields(codec);
    order.fields(codec);
    codec.numbers(frame_options, start_offset, end_offset);
    codec.expressions(calls, filters, run_conditions);
  }

  KeysSpec partition;
  KeysSpec order;
  int frame_options = 0;
  // In rows from the current one, and negative for PRECEDING.
  int start_offset = 0;
  int end_offset = 0;
  // For each window function, a FuncExpr with its arguments, and its FILTER or null.
  List* calls = NIL;
  List* filters = NIL;
  // Once one of these fails, it fails for the rest of the partition.
  List* run_conditions = NIL;
};

// A description in the form in which a plan has it. The planner fixes the references of the
// expressions and finds their parameters, and only copies the rest.
class StoredSpec {
 public:
  StoredSpec() = default;
  template <typename Spec>
  explicit StoredSpec(Spec spec) {
    spec.fields(*this);
  }

  void numbers(auto... values) {
    ((numbers_ = lappend_oid(numbers_, static_cast<Oid>(values))), ...);
  }
  void expressions(auto*... values) { ((expressions_ = lappend(expressions_, values)), ...); }
  void lists(auto*... values) { ((lists_ = lappend(lists_, values)), ...); }

  // `vector_filter` has the conditions on the node's rows that go before the plan's qual.
  void store(CustomScan& plan, Method method, List* vector_filter) const;

 private:
  List* numbers_ = NIL;
  List* expressions_ = NIL;
  List* lists_ = NIL;
};

class SpecReader {
 public:
  explicit SpecReader(const CustomScan& plan) : plan_(plan) {}

  template <typename... Numbers>
  void numbers(Numbers&... values) {
    ((values = static_cast<Numbers>(
          static_cast<int>(list_nth_oid(list_at(plan_.custom_private, 0), number_++)))),
     ...);
  }
  void expressions(auto*&... values) {
    ((values = list_at(plan_.custom_exprs, expression_++)), ...);
  }
  void lists(auto*&... values) { ((values = list_at(plan_.custom_private, list_++)), ...); }

  static List* list_at(const List* lists, int place) {
    return static_cast<List*>(list_nth(lists, place));
  }

 private:
  const CustomScan& plan_;
  int number_ = 0;
  int expression_ = 1;
  int list_ = 1;
};

template <typename Spec>
Spec spec_of(const CustomScan& plan) {
  Spec spec;
  SpecReader reader(plan);
  spec.fields(reader);
  return spec;
}

Method method_of(const CustomScan& plan);
// False also for a node that is not one of mmrel's.
bool has_method(const Plan& plan, Method method);
inline List* vector_filter_of(const CustomScan& plan) {
  return SpecReader::list_at(plan.custom_exprs, 0);
}

// Called in the postmaster, so that parallel workers can deserialize the plans.
void register_plan_nodes();

}  // namespace mmrel
