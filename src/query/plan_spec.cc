#include "mmrel/query/plan_spec.h"

#include <cassert>

#include "mmrel/query/run/node.h"

namespace mmrel {
namespace {

constexpr CustomScanMethods kScanMethods[] = {
    {"mmrel Scan", create_node_state},      {"mmrel Tree Scan", create_node_state},
    {"mmrel Link Join", create_node_state}, {"mmrel Tree Merge", create_node_state},
    {"mmrel Tree Join", create_node_state}, {"mmrel Hash Index Join", create_node_state},
    {"mmrel Hash Join", create_node_state}, {"mmrel Sort Merge", create_node_state},
    {"mmrel Aggregate", create_node_state},
};
static_assert(std::size(kScanMethods) == kMethodCount);

List* list_at(const List* lists, int place) { return static_cast<List*>(list_nth(lists, place)); }

List* list_of(std::initializer_list<List*> members) {
  List* list = NIL;
  for (List* member : members) list = lappend(list, member);
  return list;
}

}  // namespace

// Expressions go in custom_exprs, where the planner fixes their references and finds their
// parameters. It only copies custom_private.
void PlanSpec::store(CustomScan& plan) const {
  assert(method != Method::kAggregate || list_length(operators) == list_length(keys));
  assert(!OidIsValid(index) || list_length(index_columns) == list_length(keys));
  assert(list_length(families) == list_length(index_columns));
  assert(OidIsValid(constraint) == (method == Method::kLinkJoin));
  List* numbers = NIL;
  for (const Oid number : {static_cast<Oid>(method), static_cast<Oid>(join_type), index, constraint,
                           static_cast<Oid>(mode), static_cast<Oid>(has_one_group),
                           static_cast<Oid>(stops_at_first), static_cast<Oid>(starts_with_outer)}) {
    numbers = lappend_oid(numbers, number);
  }
  plan.methods = &scan_methods(method);
  plan.custom_private = list_of({numbers, operators, index_columns, families});
  plan.custom_exprs = list_of({vector_filter, keys, join_filter, arguments});
}

PlanSpec PlanSpec::of(const CustomScan& plan) {
  const List* numbers = list_at(plan.custom_private, 0);
  PlanSpec spec;
  spec.method = static_cast<Method>(list_nth_oid(numbers, 0));
  spec.join_type = static_cast<JoinType>(list_nth_oid(numbers, 1));
  spec.index = list_nth_oid(numbers, 2);
  spec.constraint = list_nth_oid(numbers, 3);
  spec.mode = static_cast<AggregateMode>(list_nth_oid(numbers, 4));
  spec.has_one_group = list_nth_oid(numbers, 5) != 0;
  spec.stops_at_first = list_nth_oid(numbers, 6) != 0;
  spec.starts_with_outer = list_nth_oid(numbers, 7) != 0;
  spec.operators = list_at(plan.custom_private, 1);
  spec.index_columns = list_at(plan.custom_private, 2);
  spec.families = list_at(plan.custom_private, 3);
  spec.vector_filter = list_at(plan.custom_exprs, 0);
  spec.keys = list_at(plan.custom_exprs, 1);
  spec.join_filter = list_at(plan.custom_exprs, 2);
  spec.arguments = list_at(plan.custom_exprs, 3);
  return spec;
}

const CustomScanMethods& scan_methods(Method method) {
  assert(static_cast<size_t>(method) < kMethodCount);
  return kScanMethods[static_cast<size_t>(method)];
}

void register_plan_nodes() {
  for (const CustomScanMethods& methods : kScanMethods) RegisterCustomScanMethods(&methods);
}

}  // namespace mmrel
