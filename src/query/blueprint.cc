#include "mmrel/query/blueprint.h"

#include "mmrel/query/run/node.h"

namespace mmrel {
namespace {

constexpr CustomScanMethods kScanMethods[kMethodCount] = {
    {"mmrel Scan", create_node_state},      {"mmrel Tree Scan", create_node_state},
    {"mmrel Link Join", create_node_state}, {"mmrel Tree Merge", create_node_state},
    {"mmrel Tree Join", create_node_state}, {"mmrel Hash Index Join", create_node_state},
    {"mmrel Hash Join", create_node_state}, {"mmrel Sort Merge", create_node_state},
    {"mmrel Aggregate", create_node_state},
};

List* list_at(const List* lists, int place) { return static_cast<List*>(list_nth(lists, place)); }

List* list_of(std::initializer_list<List*> members) {
  List* list = NIL;
  for (List* member : members) list = lappend(list, member);
  return list;
}

}  // namespace

// The planner adjusts and searches the expressions in custom_exprs, and only copies the rest.
void Blueprint::store(CustomScan& plan) const {
  List* numbers = NIL;
  for (const Oid number : {static_cast<Oid>(method), static_cast<Oid>(join_type), index, constraint,
                           static_cast<Oid>(share), static_cast<Oid>(has_one_group),
                           static_cast<Oid>(stops_at_first), static_cast<Oid>(starts_with_outer)}) {
    numbers = lappend_oid(numbers, number);
  }
  plan.methods = &scan_methods(method);
  plan.custom_private = list_of({numbers, operators, index_columns, families});
  plan.custom_exprs = list_of({vector_filter, keys, join_filter, arguments});
}

Blueprint Blueprint::of(const CustomScan& plan) {
  const List* numbers = list_at(plan.custom_private, 0);
  Blueprint blueprint;
  blueprint.method = static_cast<Method>(list_nth_oid(numbers, 0));
  blueprint.join_type = static_cast<JoinType>(list_nth_oid(numbers, 1));
  blueprint.index = list_nth_oid(numbers, 2);
  blueprint.constraint = list_nth_oid(numbers, 3);
  blueprint.share = static_cast<Share>(list_nth_oid(numbers, 4));
  blueprint.has_one_group = list_nth_oid(numbers, 5) != 0;
  blueprint.stops_at_first = list_nth_oid(numbers, 6) != 0;
  blueprint.starts_with_outer = list_nth_oid(numbers, 7) != 0;
  blueprint.operators = list_at(plan.custom_private, 1);
  blueprint.index_columns = list_at(plan.custom_private, 2);
  blueprint.families = list_at(plan.custom_private, 3);
  blueprint.vector_filter = list_at(plan.custom_exprs, 0);
  blueprint.keys = list_at(plan.custom_exprs, 1);
  blueprint.join_filter = list_at(plan.custom_exprs, 2);
  blueprint.arguments = list_at(plan.custom_exprs, 3);
  return blueprint;
}

const CustomScanMethods& scan_methods(Method method) {
  return kScanMethods[static_cast<size_t>(method)];
}

void register_plan_nodes() {
  for (const CustomScanMethods& methods : kScanMethods) RegisterCustomScanMethods(&methods);
}

}  // namespace mmrel
