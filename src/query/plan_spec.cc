#include "mmrel/query/plan_spec.h"

#include <cassert>

#include "mmrel/query/run/node.h"

namespace mmrel {
namespace {

constexpr CustomScanMethods kScanMethods[] = {
    {"mmrel Scan", create_node_state},        {"mmrel Index Scan", create_node_state},
    {"mmrel Link Join", create_node_state},   {"mmrel Tree Merge", create_node_state},
    {"mmrel Tree Join", create_node_state},   {"mmrel Hash Index Join", create_node_state},
    {"mmrel Hash Join", create_node_state},   {"mmrel Sort Merge", create_node_state},
    {"mmrel Nested Loop", create_node_state}, {"mmrel Aggregate", create_node_state},
    {"mmrel Sort", create_node_state},        {"mmrel Unique", create_node_state},
    {"mmrel Window", create_node_state},
};
static_assert(std::size(kScanMethods) == static_cast<size_t>(Method::kWindow) + 1);

}  // namespace

void StoredSpec::store(CustomScan& plan, Method method, List* vector_filter) const {
  plan.methods = &kScanMethods[static_cast<size_t>(method)];
  plan.custom_private = lcons(numbers_, list_copy(lists_));
  plan.custom_exprs = lcons(vector_filter, list_copy(expressions_));
}

Method method_of(const CustomScan& plan) {
  assert(plan.methods >= kScanMethods && plan.methods < std::end(kScanMethods));
  return static_cast<Method>(plan.methods - kScanMethods);
}

bool has_method(const Plan& plan, Method method) {
  return IsA(&plan, CustomScan) && reinterpret_cast<const CustomScan&>(plan).methods ==
                                       &kScanMethods[static_cast<size_t>(method)];
}

void register_plan_nodes() {
  for (const CustomScanMethods& methods : kScanMethods) RegisterCustomScanMethods(&methods);
}

}  // namespace mmrel
