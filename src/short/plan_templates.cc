#include "mmrel/short/plan_templates.h"

#include "mmrel/access/index/native.h"
#include "mmrel/access/table/method.h"
#include "mmrel/kernel/codes.h"
#include "mmrel/pg/settings.h"
#include "mmrel/query/conditions.h"
#include "mmrel/query/operators.h"
#include "mmrel/shims/internals/planner.h"

extern "C" {
#include "access/table.h"
#include "nodes/makefuncs.h"
#include "optimizer/cost.h"
#include "optimizer/optimizer.h"
#include "optimizer/planner.h"
#include "utils/lsyscache.h"
}

namespace mmrel {
namespace {

constexpr size_t kTemplates = 256;

bool is_single_table_statement(const Query& query) {
  if (query.utilityStmt != nullptr || query.commandType == CMD_MERGE || query.hasAggs ||
      query.hasWindowFuncs || query.hasTargetSRFs || query.hasSubLinks || query.cteList != NIL ||
      query.groupClause != NIL || query.groupingSets != NIL || query.havingQual != nullptr ||
      query.distinctClause != NIL || query.setOperations != nullptr) {
    return false;
  }
  const bool has_excluded = query.onConflict != nullptr && query.onConflict->exclRelIndex > 0;
  // A rule can give an INSERT a condition.
  if (list_length(query.rtable) != (has_excluded ? 2 : 1) ||
      (query.commandType == CMD_INSERT) != (query.jointree->quals == nullptr)) {
    return false;
  }
  const auto* entry = linitial_node(RangeTblEntry, query.rtable);
  return entry->rtekind == RTE_RELATION && is_mmrel(entry->relid);
}

enum class Part : uint8_t { kValues, kCondition };

// Calls visit(expression, part) for the parts of a statement in which its constants may vary.
template <typename Visit>
void for_each_varying_part(const Query& query, Visit visit) {
  visit(as_node(query.targetList), Part::kValues);
  visit(query.jointree->quals, Part::kCondition);
  visit(as_node(query.returningList), Part::kValues);
  if (query.onConflict == nullptr) return;
  visit(as_node(query.onConflict->onConflictSet), Part::kValues);
  visit(query.onConflict->onConflictWhere, Part::kCondition);
}

// A hash of a statement's parse tree that leaves out the values of its constants.
class ShapeHasher {
 public:
  // Returns nothing if the statement has a node for which templates are not known to be correct.
  static std::optional<Word> of(const Query& query, ParamListInfo parameters) {
    assert(is_single_table_statement(query));
    ShapeHasher hasher;
    hasher.has_parameters_ = parameters != nullptr;
    hasher.hash_ =
        extend_code(query.commandType, linitial_node(RangeTblEntry, query.rtable)->relid);
    bool is_unsupported = false;
    for_each_varying_part(query, [&](Node* expression, Part) {
      is_unsupported |= contains_unsupported(expression, &hasher);
    });
    return is_unsupported ? std::nullopt : std::optional(hasher.hash_);
  }

 private:
  static bool contains_unsupported(Node* node, void* context) {
    if (node == nullptr) return false;
    ShapeHasher& self = *static_cast<ShapeHasher*>(context);
    const std::optional<Word> detail = self.detail_of(node);
    if (!detail) return true;
    self.hash_ = extend_code(self.hash_, *detail << 16 | nodeTag(node));
    return walk_expression(node, contains_unsupported, context);
  }

  // A statement may be folded here and then go to the planner after all. A user's function would
  // notice that it is called twice.
  static std::optional<Word> if_built_in(Oid oid) {
    return oid < FirstGenbkiObjectId ? std::optional<Word>(oid) : std::nullopt;
  }

  std::optional<Word> detail_of(Node* node) const {
    switch (nodeTag(node)) {
      case T_Const:
        return castNode(Const, node)->consttype;
      case T_Param:
        return has_parameters_ ? std::optional<Word>(0) : std::nullopt;
      case T_Var:
        return castNode(Var, node)->varattno;
      case T_TargetEntry:
        return castNode(TargetEntry, node)->resno;
      case T_FuncExpr:
        return if_built_in(castNode(FuncExpr, node)->funcid);
      case T_OpExpr:
      case T_DistinctExpr:
      case T_NullIfExpr:
        return if_built_in(reinterpret_cast<OpExpr*>(node)->opno);
      case T_ScalarArrayOpExpr:
        return if_built_in(castNode(ScalarArrayOpExpr, node)->opno);
      case T_ArrayCoerceExpr:
      case T_ArrayExpr:
      case T_BoolExpr:
      case T_BooleanTest:
      case T_CaseExpr:
      case T_CaseTestExpr:
      case T_CoalesceExpr:
      case T_CoerceToDomain:
      case T_CoerceViaIO:
      case T_CollateExpr:
      case T_FieldSelect:
      case T_List:
      case T_MinMaxExpr:
      case T_NextValueExpr:
      case T_NullTest:
      case T_RelabelType:
      case T_RowExpr:
      case T_SQLValueFunction:
      case T_SubscriptingRef:
        return 0;
      default:
        return std::nullopt;
    }
  }

  bool has_parameters_ = false;
  Word hash_ = 0;
};

// Folds constant expressions, with the planner's own code.
class ConstantFolder {
 public:
  ConstantFolder(Query* query, ParamListInfo parameters) : planner_(query, parameters) {}

  // Returns a folded copy of the query.
  Query* fold() {
    const auto fold_part = [](Node* part, void* root) {
      return eval_const_expressions(static_cast<PlannerInfo*>(root), part);
    };
    Query* folded = mutate_query(planner_.root()->parse, fold_part, planner_.root(), 0);
    const auto simplify = [](Node*& condition) {
      condition = as_node(canonicalize_qual(reinterpret_cast<Expr*>(condition), false));
    };
    simplify(folded->jointree->quals);
    if (folded->onConflict != nullptr) simplify(folded->onConflict->onConflictWhere);
    return folded;
  }

  // The planner evaluates a stable operand for its estimates, so an error in the operand is raised
  // even if no row reaches the condition. This does the same. False if the result is no constant.
  bool evaluate_operand(const ColumnComparison& comparison) {
    return IsA(estimate_expression_value(planner_.root(), as_node(comparison.other)), Const);
  }

  // The functions and domains that have been folded away.
  List* dependencies() const { return planner_.dependencies(); }

 private:
  BarePlanner planner_;
};

// The constants of a folded statement.
struct Literals {
  explicit Literals(const Query& query) {
    for_each_varying_part(query, [&](Node* expression, Part current_part) {
      part = current_part;
      can_vary = can_vary && !collect(expression, this);
    });
  }

  static bool collect(Node* node, void* context) {
    if (node == nullptr) return false;
    Literals& self = *static_cast<Literals*>(context);
    auto* constant = node_if<Const>(node, T_Const);
    if (constant == nullptr) return IsA(node, Param) || walk_expression(node, collect, context);
    // A regclass constant stays in the plan, which has to list the relations that it depends on.
    if (constant->consttype != REGCLASSOID) self.constants = lappend(self.constants, constant);
    // A null or Boolean constant can decide a condition, and the planner then drops the condition
    // or the scan.
    return self.part == Part::kCondition &&
           (constant->constisnull || constant->consttype == BOOLOID);
  }

  // Calls work() with the constants blanked out, so that all statements of one shape compare equal.
  template <typename Function>
  auto while_blank(Function work) const {
    // The shifted typmod distinguishes a blank from a real null, and still takes part in
    // comparisons.
    constexpr int32 kBlankTypmodBase = INT32_MIN;
    auto* saved = array_in<Const>(CurrentMemoryContext, list_length(constants));
    Const* next = saved;
    for (const Const* constant : Members<Const*>(constants)) *next++ = *constant;
    next = saved;
    for (Const* constant : Members<Const*>(constants)) {
      constant->constisnull = true;
      constant->consttypmod = kBlankTypmodBase + 1 + next++->consttypmod;
    }
    const auto result = work();
    for (Const* constant : Members<Const*>(constants)) *constant = *saved++;
    return result;
  }

  // The parameters are numbered from 1, in the order of `constants`.
  void turn_into_parameters() const {
    assert(can_vary);
    int number = 0;
    for (Const* constant : Members<Const*>(constants)) overwrite_with_parameter(constant, ++number);
  }

  List* constants = NIL;
  // False if a parameter has no value yet, or if the plan would depend on a constant.
  bool can_vary = true;
  Part part = Part::kValues;
};

bool finds_one_row(const IndexScan& scan) {
  Relation index = index_open(scan.indexid, NoLock);
  Bitmapset* columns = nullptr;
  const NativeMethod* method = native_method_of(index);
  bool fits = method != nullptr && index->rd_index->indisunique;
  for (Node* condition : Members<Node*>(scan.indexqual)) {
    const auto* call = node_if<OpExpr>(condition, T_OpExpr);
    fits = fits && call != nullptr;
    if (!fits) break;
    // The planner has put the index's column first.
    const AttrNumber column =
        static_cast<Var*>(linitial(pull_var_clause(as_node(linitial(call->args)), 0)))->varattno;
    fits = get_op_opfamily_strategy(call->opno, index->rd_opfamily[column - 1]) == method->equality;
    columns = bms_add_member(columns, column);
  }
  fits = fits && bms_num_members(columns) == IndexRelationGetNumberOfKeyAttributes(index);
  index_close(index, NoLock);
  return fits;
}

// The scan, or the Result of an INSERT.
Plan* source_of(const PlannedStmt& statement) {
  Plan* plan = statement.planTree;
  while (IsA(plan, ModifyTable) || IsA(plan, LockRows) || IsA(plan, Limit)) plan = plan->lefttree;
  return plan;
}

// Whether the conditions raise the same errors with a template as with the planner. Their order can
// depend on their constants, and the planner runs stable functions. So a condition may be able to
// fail only in an operand that ConstantFolder evaluates, or if it is immutable and the only one.
bool fail_as_with_planner(List* conditions) {
  for (Expr* condition : Members<Expr*>(conditions)) {
    if (can_fail(condition) && !column_comparison_in(condition) &&
        (list_length(conditions) > 1 || contain_mutable_functions(as_node(condition)))) {
      return false;
    }
  }
  return true;
}

bool holds_for_any_constants(const PlannedStmt& statement) {
  if (statement.transientPlan || statement.dependsOnRole || statement.invalItems != NIL ||
      statement.appendRelations != NIL || statement.subplans != NIL) {
    return false;
  }
  Plan* source = source_of(statement);
  if (statement.commandType == CMD_INSERT)
    return IsA(source, Result) && source->lefttree == nullptr;
  return IsA(source, IndexScan) && finds_one_row(*castNode(IndexScan, source)) &&
         fail_as_with_planner(source->qual);
}

// A plan with a placeholder constant for each parameter. The placeholders are overwritten before
// the plan is copied.
class BlankPlan {
 public:
  explicit BlankPlan(const PlannedStmt& generic)
      : statement_(copy_of(&generic)), blanks_(memory_in(CurrentMemoryContext)) {
    const auto make_blanks = [&]<typename T>(T*& part) {
      part = reinterpret_cast<T*>(replace_parameters(as_node(part), this));
    };
    for (Plan* plan = statement_->planTree; plan != nullptr; plan = plan->lefttree) {
      make_blanks(plan->targetlist);
      make_blanks(plan->qual);
      if (auto* modify = node_if<ModifyTable>(plan, T_ModifyTable)) {
        make_blanks(modify->returningLists);
        make_blanks(modify->onConflictSet);
        make_blanks(modify->onConflictWhere);
      } else if (auto* scan = node_if<IndexScan>(plan, T_IndexScan)) {
        make_blanks(scan->indexqual);
        make_blanks(scan->indexqualorig);
      }
    }
  }

  PlannedStmt* filled_with(const Literals& literals) const {
    assert(literals.can_vary);
    for (const auto& [place, literal] : blanks_) {
      assert(literal < list_length(literals.constants));
      *place = *list_nth_node(Const, literals.constants, literal);
    }
    return copy_of(statement_);
  }

 private:
  struct Blank {
    Const* place;
    int literal;
  };

  static Node* replace_parameters(Node* node, void* context) {
    const auto* parameter = node_if<Param>(node, T_Param);
    if (parameter == nullptr) return mutate_expression(node, replace_parameters, context);
    assert(parameter->paramid >= 1);
    Const* place = makeNode(Const);
    static_cast<BlankPlan*>(context)->blanks_.push_back({place, parameter->paramid - 1});
    return as_node(place);
  }

  PlannedStmt* statement_;
  Vector<Blank> blanks_;
};

struct Shape {
  bool operator==(const Shape&) const = default;

  Word hash = 0;
  CacheGeneration generation;
  Oid user = InvalidOid;
  int options = 0;
};

// A shape is planned only when it is seen for the second time.
struct Template {
  Shape shape;
  MemoryContext memory = nullptr;
  const Query* blank = nullptr;
  // Null if the shape's plan depends on its constants.
  const BlankPlan* plan = nullptr;
};

Template templates[kTemplates];

void replace(Template& place, const Template& with) {
  if (place.memory != nullptr) MemoryContextDelete(place.memory);
  place = with;
}

// The planner can run any code, which may make or drop other templates in the meantime.
Template make_template(const Shape& shape, const Query* query, const Literals& literals,
                       const char* text) {
  assert(literals.can_vary);
  Query* generic = copy_of(query);
  Literals(*generic).turn_into_parameters();
  const PlannedStmt* plan = standard_planner(generic, text, shape.options, nullptr);
  const bool holds = holds_for_any_constants(*plan);

  Template made = {shape, AllocSetContextCreateInternal(CurrentMemoryContext, "mmrel plan template",
                                                        ALLOCSET_SMALL_SIZES)};
  MemoryContext outer = MemoryContextSwitchTo(made.memory);
  made.blank = literals.while_blank([&] { return copy_of(query); });
  if (holds) made.plan = make_in<BlankPlan>(made.memory, *plan);
  MemoryContextSwitchTo(outer);
  MemoryContextSetParent(made.memory, CacheMemoryContext);
  return made;
}

// LIMIT and OFFSET must have been folded to constants, which then count as part of the shape.
bool has_fixed_limit(const Query& folded) {
  const auto is_fixed = [](const Node* limit) { return limit == nullptr || IsA(limit, Const); };
  return is_fixed(folded.limitCount) && is_fixed(folded.limitOffset);
}

}  // namespace

PlannedStmt* plan_from_template(Query* query, const char* text, int options,
                                ParamListInfo parameters) {
  if (!settings().short_path || !enable_indexscan ||
      constraint_exclusion == CONSTRAINT_EXCLUSION_ON || !is_single_table_statement(*query)) {
    return nullptr;
  }
  const std::optional<Word> hash = ShapeHasher::of(*query, parameters);
  if (!hash) return nullptr;

  const Shape shape = {*hash, CacheGeneration::now(), GetUserId(), options};
  Template& entry = templates[*hash % kTemplates];
  if (entry.shape != shape) {
    replace(entry, {shape});
    return nullptr;
  }
  if (entry.blank != nullptr && entry.plan == nullptr) return nullptr;

  ConstantFolder folder(query, parameters);
  const Query* folded = folder.fold();
  const Literals literals(*folded);
  // A policy's functions may have planned other statements meanwhile.
  if (!literals.can_vary || !has_fixed_limit(*folded) || entry.shape != shape) return nullptr;
  if (entry.blank == nullptr) replace(entry, make_template(shape, folded, literals, text));
  if (entry.plan == nullptr || !literals.while_blank([&] { return equal(folded, entry.blank); }))
    return nullptr;

  PlannedStmt* statement = entry.plan->filled_with(literals);
  for (Expr* condition : Members<Expr*>(source_of(*statement)->qual)) {
    const std::optional<ColumnComparison> comparison =
        can_fail(condition) ? column_comparison_in(condition) : std::nullopt;
    if (comparison && !folder.evaluate_operand(*comparison)) return nullptr;
  }
  statement->invalItems = folder.dependencies();
  statement->queryId = query->queryId;
  statement->stmt_location = query->stmt_location;
  statement->stmt_len = query->stmt_len;
  return statement;
}

}  // namespace mmrel
