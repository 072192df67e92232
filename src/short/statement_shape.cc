#include "mmrel/short/statement_shape.h"

#include "mmrel/access/table/method.h"
#include "mmrel/kernel/codes.h"
#include "mmrel/query/conditions.h"
#include "mmrel/short/reusable.h"

extern "C" {
#include "optimizer/clauses.h"
#include "optimizer/optimizer.h"
#include "utils/lsyscache.h"
}

namespace mmrel {
namespace {

enum class Level : uint8_t { kTop, kSubquery, kExists };

// The planner may leave a subquery's outputs unplanned, or copy them into the outer query. So their
// constants are neither folded nor allowed to vary.
bool has_own_outputs(const Query& query, Level level) {
  return level == Level::kTop || query.commandType != CMD_SELECT;
}

enum class Part : uint8_t { kValues, kCondition };

// Calls visit(expression, part) for the parts of one query level in which constants may vary.
template <typename Visit>
void for_each_varying_part(const Query& query, Level level, Visit visit) {
  if (has_own_outputs(query, level)) visit(as_node(query.targetList), Part::kValues);
  visit(as_node(query.jointree), Part::kCondition);
  visit(as_node(query.returningList), Part::kValues);
  for (const RangeTblEntry* entry : Members<RangeTblEntry*>(query.rtable)) {
    if (entry->rtekind == RTE_VALUES) visit(as_node(entry->values_lists), Part::kValues);
    if (entry->rtekind == RTE_FUNCTION) visit(as_node(entry->functions), Part::kValues);
  }
  if (query.onConflict == nullptr) return;
  visit(as_node(query.onConflict->onConflictSet), Part::kValues);
  visit(query.onConflict->onConflictWhere, Part::kCondition);
}

// A tree walker, which adds to a List*.
bool collect_sublinks(Node* node, void* sublinks) {
  if (node == nullptr) return false;
  if (IsA(node, SubLink))
    *static_cast<List**>(sublinks) = lappend(*static_cast<List**>(sublinks), node);
  return walk_expression(node, collect_sublinks, sublinks);
}

// Calls visit(Query*&, level) for the queries that are planned whenever this one is.
template <typename Visit>
void for_each_subquery(Query& query, Level level, Visit visit) {
  check_stack_depth();
  for (RangeTblEntry* entry : Members<RangeTblEntry*>(query.rtable)) {
    if (entry->rtekind == RTE_SUBQUERY) visit(entry->subquery, Level::kSubquery);
  }
  for (CommonTableExpr* cte : Members<CommonTableExpr*>(query.cteList))
    visit(reinterpret_cast<Query*&>(cte->ctequery), Level::kSubquery);
  if (!query.hasSubLinks) return;
  List* sublinks = NIL;
  for_each_varying_part(query, level, [&](Node* part, Part) { collect_sublinks(part, &sublinks); });
  for (SubLink* sublink : Members<SubLink*>(sublinks)) {
    visit(reinterpret_cast<Query*&>(sublink->subselect),
          sublink->subLinkType == EXISTS_SUBLINK ? Level::kExists : Level::kSubquery);
  }
}

bool has_plain_clauses(const Query& query) {
  return query.utilityStmt == nullptr && query.commandType != CMD_MERGE && !query.hasWindowFuncs &&
         !query.hasTargetSRFs && !query.hasRecursive && query.groupClause == NIL &&
         query.groupingSets == NIL && query.havingQual == nullptr && query.distinctClause == NIL &&
         query.setOperations == nullptr;
}

// The planner would fold the outer query's expressions again with such an output in them.
bool has_constant_output(const Query& query) {
  if (query.hasAggs || query.limitCount != nullptr) return false;
  for (const TargetEntry* entry : Members<TargetEntry*>(query.targetList)) {
    if (!contain_var_clause(as_node(entry->expr))) return true;
  }
  return false;
}

// The planner may drop an unused CTE, or a subquery under an outer join, without folding it.
bool may_drop_subquery(const Query& query) {
  for (const CommonTableExpr* cte : Members<CommonTableExpr*>(query.cteList)) {
    if (cte->cterefcount == 0 && castNode(Query, cte->ctequery)->commandType == CMD_SELECT)
      return true;
  }
  bool has_outer_join = false;
  bool has_subquery = false;
  for (const RangeTblEntry* entry : Members<RangeTblEntry*>(query.rtable)) {
    has_outer_join |= entry->rtekind == RTE_JOIN && entry->jointype != JOIN_INNER;
    has_subquery |= entry->rtekind == RTE_SUBQUERY || entry->rtekind == RTE_CTE;
  }
  return has_outer_join && (has_subquery || query.hasSubLinks);
}

// The subqueries of a policy or of a view's CHECK OPTION are not looked into.
bool has_hidden_subquery(const Query& query) {
  if (!query.hasSubLinks) return false;
  for (const RangeTblEntry* entry : Members<RangeTblEntry*>(query.rtable)) {
    if (entry->securityQuals != NIL) return true;
  }
  return query.withCheckOptions != NIL;
}

// For what the planner folds only once, as it makes the template. A tree walker.
bool contains_unstable_folding(Node* node, void* context) {
  return node != nullptr && (IsA(node, SubLink) || may_fold_differently(node) ||
                             walk_expression(node, contains_unstable_folding, context));
}

class ShapeHasher {
 public:
  // False if the query is not supported.
  bool add(Query& query, Level level) {
    if (!has_plain_clauses(query) || !add_range_table(query) || may_drop_subquery(query) ||
        has_hidden_subquery(query) ||
        (level == Level::kSubquery && query.commandType == CMD_SELECT &&
         has_constant_output(query))) {
      return false;
    }
    hash = extend_code(hash, query.commandType);
    bool is_supported = true;
    for (Node* limit : {query.limitCount, query.limitOffset})
      is_supported = is_supported && !contains_unsupported(limit, this) && !contain_subplans(limit);
    if (Node* outputs = as_node(query.targetList); !has_own_outputs(query, level)) {
      is_supported = is_supported && !contains_unsupported(outputs, this) &&
                     !contains_unstable_folding(outputs, nullptr);
    }
    for_each_varying_part(query, level, [&](Node* expression, Part) {
      is_supported = is_supported && !contains_unsupported(expression, this);
    });
    for_each_subquery(query, level, [&](Query* subquery, Level its_level) {
      is_supported = is_supported && add(*subquery, its_level);
    });
    return is_supported;
  }

  Word hash = 0;
  bool has_table = false;

 private:
  bool add_range_table(const Query& query) {
    for (const RangeTblEntry* entry : Members<RangeTblEntry*>(query.rtable)) {
      if (!is_supported(*entry, query)) return false;
      hash = extend_code(hash, Word{entry->relid} << 8 | entry->rtekind);
    }
    return true;
  }

  // A view's entry is there only for its privileges, and a composite type's stands for EXCLUDED.
  bool is_supported(const RangeTblEntry& entry, const Query& query) {
    switch (entry.rtekind) {
      case RTE_RELATION:
        if (entry.relkind == RELKIND_VIEW || entry.relkind == RELKIND_COMPOSITE_TYPE) return true;
        has_table = true;
        return entry.tablesample == nullptr && is_mmrel(entry.relid);
      case RTE_VALUES:
        return query.commandType == CMD_INSERT;
      case RTE_FUNCTION:
        return list_length(entry.functions) == 1 &&
               expression_returns_set(linitial_node(RangeTblFunction, entry.functions)->funcexpr);
      case RTE_CTE:
      case RTE_JOIN:
      case RTE_SUBQUERY:
        return true;
      default:
        return false;
    }
  }

  static bool contains_unsupported(Node* node, void* context) {
    if (node == nullptr || IsA(node, Query)) return false;
    ShapeHasher& self = *static_cast<ShapeHasher*>(context);
    const std::optional<Word> detail = detail_of(node);
    if (!detail) return true;
    self.hash = extend_code(self.hash, *detail << 16 | nodeTag(node));
    return walk_expression(node, contains_unsupported, context);
  }

  // A statement may be folded here and then go to the planner after all. A user's function would
  // notice that it is called twice.
  static std::optional<Word> if_built_in(Oid oid) {
    return oid < FirstGenbkiObjectId ? std::optional<Word>(oid) : std::nullopt;
  }

  static std::optional<Word> detail_of(Node* node) {
    switch (nodeTag(node)) {
      case T_Const:
        return castNode(Const, node)->consttype;
      case T_Var:
        return castNode(Var, node)->varattno;
      case T_TargetEntry:
        return castNode(TargetEntry, node)->resno;
      case T_Aggref:
        return if_built_in(castNode(Aggref, node)->aggfnoid);
      case T_FuncExpr:
        return if_built_in(castNode(FuncExpr, node)->funcid);
      case T_OpExpr:
      case T_DistinctExpr:
      case T_NullIfExpr:
        return if_built_in(reinterpret_cast<OpExpr*>(node)->opno);
      case T_ScalarArrayOpExpr:
        return if_built_in(castNode(ScalarArrayOpExpr, node)->opno);
      case T_RowCompareExpr: {
        const List* operators = castNode(RowCompareExpr, node)->opnos;
        Oid greatest = InvalidOid;
        for (const Oid comparison : Members<Oid>(operators))
          greatest = std::max(greatest, comparison);
        return if_built_in(greatest);
      }
      case T_ArrayCoerceExpr:
      case T_ArrayExpr:
      case T_BoolExpr:
      case T_BooleanTest:
      case T_CaseExpr:
      case T_CaseTestExpr:
      case T_CaseWhen:
      case T_CoalesceExpr:
      case T_CoerceToDomain:
      case T_CoerceViaIO:
      case T_CollateExpr:
      case T_FieldSelect:
      case T_FromExpr:
      case T_JoinExpr:
      case T_List:
      case T_MinMaxExpr:
      case T_NextValueExpr:
      case T_NullTest:
      case T_Param:
      case T_RangeTblFunction:
      case T_RangeTblRef:
      case T_RelabelType:
      case T_RowExpr:
      case T_SQLValueFunction:
      case T_SortGroupClause:
      case T_SubLink:
      case T_SubscriptingRef:
        return 0;
      default:
        return std::nullopt;
    }
  }
};

void simplify(Node*& condition) {
  condition = as_node(canonicalize_qual(reinterpret_cast<Expr*>(condition), false));
}

void simplify_conditions_in(Node* tree) {
  if (auto* from = node_if<FromExpr>(tree, T_FromExpr)) {
    simplify(from->quals);
    for (Node* member : Members<Node*>(from->fromlist)) simplify_conditions_in(member);
  } else if (auto* join = node_if<JoinExpr>(tree, T_JoinExpr)) {
    simplify(join->quals);
    simplify_conditions_in(join->larg);
    simplify_conditions_in(join->rarg);
  }
}

// Whether a null or a Boolean constant is left in a condition. It can decide the condition, and the
// planner then drops the condition, or the scan and the subqueries under it. A tree walker.
bool contains_deciding_constant(Node* node, void* context) {
  if (node == nullptr) return false;
  const auto* constant = node_if<Const>(node, T_Const);
  return constant != nullptr ? constant->constisnull || constant->consttype == BOOLOID
                             : walk_expression(node, contains_deciding_constant, context);
}

// The copy has its own range table, CTEs and SubLinks, but shares their queries.
Query* fold_level(Query* query, Level level, PlannerInfo* root) {
  struct Folding {
    PlannerInfo* root;
    const void* skipped;
  } folding = {root, has_own_outputs(*query, level) ? nullptr : query->targetList};
  const auto fold_part = [](Node* part, void* context) {
    const Folding& how = *static_cast<Folding*>(context);
    return part == how.skipped ? part : eval_const_expressions(how.root, part);
  };
  Query* folded = mutate_query(query, fold_part, &folding, 0);
  simplify_conditions_in(as_node(folded->jointree));
  if (folded->onConflict != nullptr) simplify(folded->onConflict->onConflictWhere);
  if (contains_deciding_constant(as_node(folded->jointree), nullptr)) return folded;
  for_each_subquery(*folded, level, [&](Query*& subquery, Level its_level) {
    subquery = fold_level(subquery, its_level, root);
  });
  return folded;
}

// Calls visit(expression, part) for the varying parts of a query and of its subqueries.
template <typename Visit>
void for_each_varying_part_from(Query& query, Level level, const Visit& visit) {
  for_each_varying_part(query, level, visit);
  for_each_subquery(query, level, [&](Query* subquery, Level its_level) {
    for_each_varying_part_from(*subquery, its_level, visit);
  });
}

// What a statement's conditions have.
struct Comparisons {
  // A tree walker.
  static bool collect(Node* node, void* context) {
    if (node == nullptr) return false;
    const auto* call = node_if<OpExpr>(node, T_OpExpr);
    if (call != nullptr && list_length(call->args) == 2)
      static_cast<Comparisons*>(context)->add(*call);
    return walk_expression(node, collect, context);
  }

  void add(const OpExpr& call) {
    Node* left = static_cast<Node*>(linitial(call.args));
    Node* right = static_cast<Node*>(lsecond(call.args));
    for (Node* operand : {left, right})
      has_fallible_operand |= contain_mutable_functions(operand) && can_fail(operand);
    if (!op_mergejoinable(call.opno, exprType(left))) return;
    if (IsA(left, Const)) std::swap(left, right);
    if (!IsA(right, Const)) {
      links_operands = true;
      return;
    }
    repeats_operand |= list_member(equal_to_constants, left);
    equal_to_constants = lappend(equal_to_constants, left);
  }

  bool has_fallible_operand = false;
  List* equal_to_constants = NIL;
  bool repeats_operand = false;
  // Whether an equality has no constant.
  bool links_operands = false;
};

}  // namespace

bool may_skip_fallible_operand(Query& folded) {
  Comparisons found;
  for_each_varying_part_from(folded, Level::kTop, [&](Node* expression, Part part) {
    if (part == Part::kCondition) Comparisons::collect(expression, &found);
  });
  return found.has_fallible_operand &&
         (found.repeats_operand ||
          (found.links_operands && list_length(found.equal_to_constants) > 1));
}

std::optional<uint64_t> hash_of_shape(Query& query) {
  ShapeHasher hasher;
  return hasher.add(query, Level::kTop) && hasher.has_table ? std::optional(hasher.hash)
                                                            : std::nullopt;
}

Query* ConstantFolder::fold() {
  Query* folded = fold_level(planner_.root()->parse, Level::kTop, planner_.root());
  // Some versions of the server compare this too.
  folded->stmt_len = 0;
  return folded;
}

bool ConstantFolder::evaluate_operand(void* operand) {
  return IsA(estimate_expression_value(planner_.root(), as_node(operand)), Const);
}

Literals::Literals(Query& folded) {
  for_each_varying_part_from(folded, Level::kTop, [&](Node* expression, Part part) {
    is_in_condition_ = part == Part::kCondition;
    can_vary_ = can_vary_ && !(is_in_condition_ && contains_deciding_constant(expression, nullptr));
    collect(expression, this);
  });
}

// A regclass constant stays in the plan, which has to list the relations that it depends on. So
// does the length in a cast such as ::varchar(6), which is part of the result's type.
bool Literals::collect(Node* node, void* context) {
  if (node == nullptr) return false;
  if (IsA(node, FuncExpr) && exprIsLengthCoercion(node, nullptr))
    return collect(static_cast<Node*>(linitial(castNode(FuncExpr, node)->args)), context);
  Literals& self = *static_cast<Literals*>(context);
  auto* constant = node_if<Const>(node, T_Const);
  if (constant == nullptr) return walk_expression(node, collect, context);
  if (constant->consttype == REGCLASSOID) return false;
  if (!self.is_in_condition_) self.plain_values_ = bms_add_member(self.plain_values_, self.size());
  self.constants_ = lappend(self.constants_, constant);
  return false;
}

void Literals::while_blank(Work work) const {
  // The shifted typmod distinguishes a blank from a real null, and still takes part in comparisons.
  constexpr int32 kBlankTypmodBase = INT32_MIN;
  auto* saved = array_in<Const>(CurrentMemoryContext, size());
  Const* next = saved;
  for (const Const* constant : Members<Const*>(constants_)) *next++ = *constant;
  next = saved;
  for (Const* constant : Members<Const*>(constants_)) {
    constant->constisnull = true;
    constant->consttypmod = kBlankTypmodBase + 1 + next++->consttypmod;
  }
  work();
  for (Const* constant : Members<Const*>(constants_)) *constant = *saved++;
}

}  // namespace mmrel
