#include "mmrel/short/plan_templates.h"

#include "mmrel/access/index/native.h"
#include "mmrel/access/table/method.h"
#include "mmrel/kernel/codes.h"
#include "mmrel/query/conditions.h"
#include "mmrel/query/operators.h"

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

// A hash of a statement as it was written, without its constants.
class Outline {
 public:
  // Nothing unless it has only what templates are known to be right for.
  static std::optional<Word> of(const Query& query, ParamListInfo parameters) {
    Outline outline;
    outline.has_parameters_ = parameters != nullptr;
    outline.hash_ =
        extend_code(query.commandType, linitial_node(RangeTblEntry, query.rtable)->relid);
    bool is_refused = false;
    for_each_varying_part(
        query, [&](Node* expression, Part) { is_refused |= refuses(expression, &outline); });
    return is_refused ? std::nullopt : std::optional(outline.hash_);
  }

 private:
  static bool refuses(Node* node, void* context) {
    if (node == nullptr) return false;
    Outline& self = *static_cast<Outline*>(context);
    const std::optional<Word> detail = self.detail_of(node);
    if (!detail) return true;
    self.hash_ = extend_code(self.hash_, *detail << 16 | nodeTag(node));
    return walk_expression(node, refuses, context);
  }

  // A statement may be folded and then go to the planner after all. A user's function would notice.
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

// Computes what can be computed ahead, with the planner's own code.
class Folder {
 public:
  Folder(Query* query, ParamListInfo parameters) {
    global_.type = T_PlannerGlobal;
    global_.boundParams = parameters;
    root_.type = T_PlannerInfo;
    root_.glob = &global_;
    root_.parse = query;
  }

  // Gives a copy.
  Query* fold() {
    const auto fold_part = [](Node* part, void* root) {
      return eval_const_expressions(static_cast<PlannerInfo*>(root), part);
    };
    Query* folded = mutate_query(root_.parse, fold_part, &root_, 0);
    const auto simplify = [](Node*& condition) {
      condition = as_node(canonicalize_qual(reinterpret_cast<Expr*>(condition), false));
    };
    simplify(folded->jointree->quals);
    if (folded->onConflict != nullptr) simplify(folded->onConflict->onConflictWhere);
    return folded;
  }

  // The planner works out a stable operand for its estimates, and so fails whether or not a row
  // would come to it. False if it would not get to a value.
  bool work_out_operand(const ColumnComparison& comparison) {
    return IsA(estimate_expression_value(&root_, as_node(comparison.other)), Const);
  }

  // The functions and domains that have been folded away.
  List* dependencies() const { return global_.invalItems; }

 private:
  PlannerGlobal global_ = {};
  PlannerInfo root_ = {};
};

// The constants of a folded statement.
struct Literals {
  explicit Literals(const Query& query) {
    for_each_varying_part(query, [&](Node* expression, Part its_part) {
      part = its_part;
      can_vary = can_vary && !collect(expression, this);
    });
  }

  static bool collect(Node* node, void* context) {
    if (node == nullptr) return false;
    Literals& self = *static_cast<Literals*>(context);
    auto* constant = node_if<Const>(node, T_Const);
    if (constant == nullptr) return IsA(node, Param) || walk_expression(node, collect, context);
    // The plan has to know which relations it names.
    if (constant->consttype != REGCLASSOID) self.constants = lappend(self.constants, constant);
    // The planner drops a condition that is settled, or else the scan.
    return self.part == Part::kCondition &&
           (constant->constisnull || constant->consttype == BOOLOID);
  }

  // Calls work() while the constants are such that all statements of one shape are equal.
  template <typename Function>
  auto while_blank(Function work) const {
    // The shifted typmod tells a blank from a real null, and still has to match.
    constexpr int32 kNoTypmodHasThis = INT32_MIN;
    auto* saved = array_in<Const>(CurrentMemoryContext, list_length(constants));
    Const* next = saved;
    for (const Const* constant : Members<Const*>(constants)) *next++ = *constant;
    next = saved;
    for (Const* constant : Members<Const*>(constants)) {
      constant->constisnull = true;
      constant->consttypmod = kNoTypmodHasThis + 1 + next++->consttypmod;
    }
    const auto result = work();
    for (Const* constant : Members<Const*>(constants)) *constant = *saved++;
    return result;
  }

  // They are numbered from 1.
  void turn_into_parameters() const {
    static_assert(sizeof(Param) <= sizeof(Const));
    int number = 0;
    for (Const* constant : Members<Const*>(constants)) {
      Param parameter = {};
      NodeSetTag(&parameter, T_Param);
      parameter.paramkind = PARAM_EXTERN;
      parameter.paramid = ++number;
      parameter.paramtype = constant->consttype;
      parameter.paramtypmod = constant->consttypmod;
      parameter.paramcollid = constant->constcollid;
      parameter.location = -1;
      std::memcpy(static_cast<void*>(constant), &parameter, sizeof parameter);
    }
  }

  List* constants = NIL;
  // False if a parameter has no value yet, or if the plan would depend on a constant.
  bool can_vary = true;
  Part part = Part::kValues;
};

bool finds_one_row(const IndexScan& scan) {
  Relation index = index_open(scan.indexid, NoLock);
  Bitmapset* columns = nullptr;
  bool fits = native_method_of(index) != nullptr && index->rd_index->indisunique;
  for (Node* condition : Members<Node*>(scan.indexqual)) {
    const auto* call = node_if<OpExpr>(condition, T_OpExpr);
    fits = fits && call != nullptr;
    if (!fits) break;
    // The planner has put the index's column first.
    const AttrNumber column =
        static_cast<Var*>(linitial(pull_var_clause(as_node(linitial(call->args)), 0)))->varattno;
    fits =
        is_mmhash(index) || get_op_opfamily_strategy(call->opno, index->rd_opfamily[column - 1]) ==
                                BTEqualStrategyNumber;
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

// The order of conditions can depend on their constants, and the planner runs stable functions. So
// a condition may fail only in an operand that Folder works out, or if it is immutable and alone.
bool are_tested_alike(List* conditions) {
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
         are_tested_alike(source->qual);
}

// A plan with a constant in the place of each parameter, to be overwritten before it is copied.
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
    for (const auto& [place, literal] : blanks_)
      *place = *list_nth_node(Const, literals.constants, literal);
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
  Era era;
  Oid user = InvalidOid;
  int options = 0;
};

// A shape is planned when it comes the second time.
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

// The planner can run any code, and so make or drop other templates meanwhile.
Template make_template(const Shape& shape, const Query* query, const Literals& literals,
                       const char* text) {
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

// Only a constant can be left of a limit, which is then part of the shape.
bool has_fixed_limit(const Query& folded) {
  const auto is_fixed = [](const Node* limit) { return limit == nullptr || IsA(limit, Const); };
  return is_fixed(folded.limitCount) && is_fixed(folded.limitOffset);
}

}  // namespace

PlannedStmt* plan_from_template(Query* query, const char* text, int options,
                                ParamListInfo parameters) {
  if (!enable_indexscan || constraint_exclusion == CONSTRAINT_EXCLUSION_ON ||
      !is_single_table_statement(*query)) {
    return nullptr;
  }
  const std::optional<Word> hash = Outline::of(*query, parameters);
  if (!hash) return nullptr;

  const Shape shape = {*hash, Era::now(), GetUserId(), options};
  Template& known = templates[*hash % kTemplates];
  if (known.shape != shape) {
    replace(known, {shape});
    return nullptr;
  }
  if (known.blank != nullptr && known.plan == nullptr) return nullptr;

  Folder folder(query, parameters);
  const Query* folded = folder.fold();
  const Literals literals(*folded);
  // A policy's functions may have planned other statements meanwhile.
  if (!literals.can_vary || !has_fixed_limit(*folded) || known.shape != shape) return nullptr;
  if (known.blank == nullptr) replace(known, make_template(shape, folded, literals, text));
  if (known.plan == nullptr || !literals.while_blank([&] { return equal(folded, known.blank); }))
    return nullptr;

  PlannedStmt* statement = known.plan->filled_with(literals);
  for (Expr* condition : Members<Expr*>(source_of(*statement)->qual)) {
    const std::optional<ColumnComparison> comparison =
        can_fail(condition) ? column_comparison_in(condition) : std::nullopt;
    if (comparison && !folder.work_out_operand(*comparison)) return nullptr;
  }
  statement->invalItems = folder.dependencies();
  statement->queryId = query->queryId;
  statement->stmt_location = query->stmt_location;
  statement->stmt_len = query->stmt_len;
  return statement;
}

}  // namespace mmrel
