#include "mmrel/short/plan_templates.h"

#include "mmrel/query/conditions.h"
#include "mmrel/query/operators.h"
#include "mmrel/query/plan/provider.h"
#include "mmrel/shims/internals/plan_tree.h"
#include "mmrel/short/budget.h"
#include "mmrel/short/dependencies.h"
#include "mmrel/short/stable_plans.h"
#include "mmrel/short/statement_shape.h"

extern "C" {
#include "optimizer/clauses.h"
#include "optimizer/cost.h"
#include "optimizer/optimizer.h"
#include "optimizer/planner.h"
}

namespace mmrel {
namespace {

// After a shape has got no template, it is planned this many times before the next attempt.
constexpr int kPlansBetweenAttempts = 256;

// What a condition that can fail compares a column with, if the planner can evaluate that.
Expr* fallible_operand_of(Expr* condition) {
  const std::optional<ColumnComparison> comparison =
      can_fail(condition) ? column_comparison_in(condition) : std::nullopt;
  return comparison && pull_paramids(comparison->other) == nullptr ? comparison->other : nullptr;
}

// Whether the conditions raise the same errors with a template as with the planner. Their order can
// depend on their constants, and the planner runs stable functions. So a condition may be able to
// fail only in an operand that ConstantFolder evaluates, or if it is immutable and the only one.
bool fail_as_with_planner(List* conditions) {
  for (Expr* condition : Members<Expr*>(conditions)) {
    if (can_fail(condition) && fallible_operand_of(condition) == nullptr &&
        (list_length(conditions) > 1 || contain_mutable_functions(as_node(condition)))) {
      return false;
    }
  }
  return true;
}

bool can_be_template(const PlannedStmt& statement) {
  return !statement.transientPlan && !statement.dependsOnRole && statement.invalItems == NIL &&
         statement.appendRelations == NIL && statement.jitFlags == 0 &&
         is_stable(statement, OpenRanges::kOnlyUnderLimit) &&
         holds_for_all_nodes(statement,
                             [](Plan& plan) { return fail_as_with_planner(filters_of(plan)); });
}

// Evaluates what the planner would evaluate for its estimates. False if the planner is needed.
bool evaluate_operands(const PlannedStmt& statement, ConstantFolder& folder) {
  return holds_for_all_nodes(statement, [&](Plan& plan) {
    for (Node* condition : Members<Node*>(index_conditions_of(plan))) {
      if (contain_mutable_functions(condition)) folder.evaluate_operand(condition);
    }
    for (Expr* condition : Members<Expr*>(filters_of(plan))) {
      Expr* operand = fallible_operand_of(condition);
      if (operand != nullptr && !folder.evaluate_operand(operand)) return false;
    }
    return true;
  });
}

// A plan with a placeholder constant for each parameter. The placeholders are overwritten before
// the plan is copied.
class BlankPlan {
 public:
  explicit BlankPlan(const PlannedStmt& generic)
      : statement_(copy_of(&generic)), blanks_(memory_in(CurrentMemoryContext)) {
    holds_for_all_nodes(*statement_, [&](Plan& plan) {
      for (Node** member : Members<Node**>(expression_members_of(plan))) {
        if (has_statement_parameter(*member)) *member = replace_parameters(*member, this);
      }
      return true;
    });
  }

  PlannedStmt* filled_with(const Literals& literals) const {
    for (const auto& [place, literal] : blanks_) *place = *literals[literal];
    return copy_of(statement_);
  }

 private:
  struct Blank {
    Const* place;
    int literal;
  };

  static Node* replace_parameters(Node* node, void* context) {
    const auto* parameter = node_if<Param>(node, T_Param);
    if (parameter == nullptr || parameter->paramkind != PARAM_EXTERN)
      return mutate_expression(node, replace_parameters, context);
    Const* place = makeNode(Const);
    static_cast<BlankPlan*>(context)->blanks_.push_back({place, parameter->paramid - 1});
    return as_node(place);
  }

  PlannedStmt* statement_;
  Vector<Blank> blanks_;
};

// Lives in a memory context of its own.
class Template {
 public:
  Template(const Query* folded, const Literals& literals, const Bitmapset* varying,
           const PlannedStmt& generic, ChangeStamp since)
      : memory_(CurrentMemoryContext),
        varying_(bms_copy(varying)),
        plan_(generic),
        dependencies_(since, memory_),
        budget_(memory_) {
    literals.while_blank([&] { blank_ = copy_of(folded); });
    for (int at = 0; at < literals.size(); at++)
      fixed_ = lappend(fixed_, bms_is_member(at, varying) ? nullptr : copy_of(literals[at]));
    for (const Oid relation : Members<Oid>(generic.relationOids))
      dependencies_.add_definition_of(relation);
  }

  // Puts the template in its place, which it leaves again when it is deleted. False if there is no
  // room, and the template is then gone.
  bool install_at(Template*& place) {
    if (place != nullptr) place->discard();
    if (!budget_.rest()) {
      discard();
      return false;
    }
    place = this;
    on_deletion_.arg = static_cast<void*>(&place);
    MemoryContextRegisterResetCallback(memory_, &on_deletion_);
    MemoryContextSetParent(memory_, CacheMemoryContext);
    return true;
  }

  void discard() { MemoryContextDelete(memory_); }
  bool is_up_to_date() { return dependencies_.are_unchanged(); }

  bool has_shape_of(const Query* folded, const Literals& literals) const {
    bool is_equal = false;
    literals.while_blank([&] { is_equal = equal(folded, blank_); });
    return is_equal;
  }

  // For literals of the same shape. Nothing if the template serves them, and otherwise the literals
  // that a new one has to let vary.
  std::optional<Bitmapset*> wider_variation(const Literals& literals) const {
    Bitmapset* differing = nullptr;
    for (int at = 0; at < literals.size(); at++) {
      const void* fixed = list_nth(fixed_, at);
      if (fixed != nullptr && !equal(fixed, literals[at]))
        differing = bms_add_member(differing, at);
    }
    return differing != nullptr ? std::optional(bms_add_members(differing, varying_))
                                : std::nullopt;
  }

  PlannedStmt* plan_for(const Literals& literals) {
    budget_.touch();
    return plan_.filled_with(literals);
  }

 private:
  MemoryContext memory_;
  const Query* blank_ = nullptr;
  Bitmapset* varying_;
  // For each literal that does not vary, its value. Null for the others.
  List* fixed_ = NIL;
  BlankPlan plan_;
  Dependencies dependencies_;
  BudgetEntry budget_;
  MemoryContextCallback on_deletion_ = {
      [](void* place) { *static_cast<Template**>(place) = nullptr; }, nullptr, nullptr};
};

// Null if the plan would depend on the constants. The planner can run any code, which may make or
// drop other templates in the meantime.
Template* make_template(Query* folded, const Literals& literals, const Bitmapset* varying,
                        const char* text, int options, ChangeStamp since) {
  if (has_statement_parameter(folded) || may_skip_fallible_operand(*folded)) return nullptr;
  Query* generic = copy_of(folded);
  const Literals replaced(*generic);
  for (int at = -1; (at = bms_next_member(varying, at)) >= 0;)
    overwrite_with_parameter(replaced[at], at + 1);
  const PlannedStmt* plan = standard_planner(generic, text, options, nullptr);
  if (!can_be_template(*plan)) return nullptr;

  MemoryContext outer = MemoryContextSwitchTo(AllocSetContextCreateInternal(
      CurrentMemoryContext, "mmrel plan template", ALLOCSET_SMALL_SIZES));
  auto* made = make_in<Template>(CurrentMemoryContext, folded, literals, varying, *plan, since);
  MemoryContextSwitchTo(outer);
  return made;
}

struct Shape {
  bool operator==(const Shape&) const = default;

  uint64_t hash = 0;
  uint64_t settings = 0;
  Oid user = InvalidOid;
  int options = 0;
};

// A shape gets a template only when it is seen for the second time.
struct ShapeEntry {
  Shape shape;
  Template* made = nullptr;
  int plans_until_attempt = 0;
};

ShapeEntry shapes[256];

// Returns the entry's template once it serves this statement, or null if there can be none.
Template* fit_template(ShapeEntry& entry, Query* folded, const Literals& literals, const char* text,
                       ChangeStamp since) {
  const Bitmapset* varying = literals.plain_values();
  if (entry.made != nullptr && entry.made->is_up_to_date()) {
    if (!entry.made->has_shape_of(folded, literals)) return nullptr;
    const std::optional<Bitmapset*> wider = entry.made->wider_variation(literals);
    if (!wider) return entry.made;
    varying = *wider;
  }
  const Shape shape = entry.shape;
  Template* made = make_template(folded, literals, varying, text, shape.options, since);
  if (entry.made != nullptr) entry.made->discard();
  entry.shape = shape;
  const bool is_installed = made != nullptr && made->install_at(entry.made);
  entry.plans_until_attempt = is_installed ? 0 : kPlansBetweenAttempts;
  return entry.made;
}

}  // namespace

PlannedStmt* plan_from_template(Query* query, const char* text, int options,
                                ParamListInfo parameters) {
  if (constraint_exclusion == CONSTRAINT_EXCLUSION_ON) return nullptr;
  const std::optional<uint64_t> hash = hash_of_shape(*query);
  if (!hash || (parameters == nullptr && has_statement_parameter(query))) return nullptr;

  const Shape shape = {*hash, hash_of_planner_settings(), GetUserId(), options};
  ShapeEntry& entry = shapes[*hash % std::size(shapes)];
  if (entry.shape != shape) {
    if (entry.made != nullptr) entry.made->discard();
    entry = {shape};
    return nullptr;
  }
  if (entry.plans_until_attempt > 0) {
    entry.plans_until_attempt--;
    return nullptr;
  }

  const ChangeStamp since = ChangeStamp::now();
  ConstantFolder folder(query, parameters);
  Query* folded = folder.fold();
  const Literals literals(*folded);
  // A policy's functions may have planned other statements meanwhile.
  if (!literals.can_vary() || entry.shape != shape) return nullptr;
  Template* fitting = fit_template(entry, folded, literals, text, since);
  if (fitting == nullptr) return nullptr;

  PlannedStmt* statement = fitting->plan_for(literals);
  if (!evaluate_operands(*statement, folder)) return nullptr;
  statement->invalItems = folder.dependencies();
  statement->queryId = query->queryId;
  statement->stmt_location = query->stmt_location;
  statement->stmt_len = query->stmt_len;
  return statement;
}

}  // namespace mmrel
