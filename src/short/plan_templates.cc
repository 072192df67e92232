#include "mmrel/short/plan_templates.h"

#include "mmrel/access/index/native.h"
#include "mmrel/access/table/method.h"
#include "mmrel/kernel/codes.h"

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

// The constants that were written in a statement, and a hash of the rest.
struct Literals {
  Literals(Query& query, int parameters) : parameter_count(parameters) {
    hash = extend_code(query.commandType, linitial_node(RangeTblEntry, query.rtable)->relid);
    visit(as_node(query.targetList), this);
    visit(query.jointree->quals, this);
    visit(as_node(query.returningList), this);
    if (query.onConflict == nullptr) return;
    visit(as_node(query.onConflict->onConflictSet), this);
    visit(query.onConflict->onConflictWhere, this);
  }

  static bool visit(Node* node, void* context) {
    if (node == nullptr) return false;
    Literals& self = *static_cast<Literals*>(context);
    Word detail = 0;
    if (auto* constant = node_if<Const>(node, T_Const)) {
      // The plan has to know which relations it names.
      const bool is_literal = constant->location >= 0 && constant->consttype != REGCLASSOID;
      if (is_literal) self.constants = lappend(self.constants, constant);
      detail = constant->consttype;
    } else if (const auto* parameter = node_if<Param>(node, T_Param)) {
      self.are_all_bound = self.are_all_bound && parameter->paramid <= self.parameter_count;
    } else if (const auto* column = node_if<Var>(node, T_Var)) {
      detail = column->varattno;
    } else if (const auto* entry = node_if<TargetEntry>(node, T_TargetEntry)) {
      detail = entry->resno;
    } else if (const auto* call = node_if<OpExpr>(node, T_OpExpr)) {
      detail = call->opno;
    }
    self.hash = extend_code(self.hash, detail << 16 | nodeTag(node));
    return walk_expression(node, visit, context);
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

  // They are numbered after the statement's own.
  void turn_into_parameters() const {
    static_assert(sizeof(Param) <= sizeof(Const));
    int number = parameter_count;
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

  int parameter_count;
  bool are_all_bound = true;
  List* constants = NIL;
  Word hash = 0;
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

// A plan that depends on a function of a user's may have inlined it, by the search path of that
// time.
bool holds_for_any_constants(const PlannedStmt& statement) {
  if (statement.transientPlan || statement.dependsOnRole || statement.invalItems != NIL ||
      statement.appendRelations != NIL || statement.subplans != NIL) {
    return false;
  }
  const Plan* plan = statement.planTree;
  while (IsA(plan, ModifyTable) || IsA(plan, LockRows) || IsA(plan, Limit)) plan = plan->lefttree;
  if (statement.commandType == CMD_INSERT) return IsA(plan, Result) && plan->lefttree == nullptr;
  return IsA(plan, IndexScan) && finds_one_row(*reinterpret_cast<const IndexScan*>(plan));
}

// Puts constants in the places of parameters, and computes what then can be, as the planner would.
class Filler {
 public:
  Filler(Query* query, const Literals& literals, ParamListInfo parameters)
      : literals_(literals), parameters_(parameters) {
    global_.type = T_PlannerGlobal;
    global_.boundParams = makeParamList(0);
    global_.boundParams->numParams = literals.parameter_count + list_length(literals.constants);
    global_.boundParams->paramFetch = fetch;
    global_.boundParams->paramFetchArg = this;
    root_.type = T_PlannerInfo;
    root_.glob = &global_;
    root_.parse = query;
  }

  void fill(PlannedStmt& statement) {
    for (Plan* plan = statement.planTree; plan != nullptr; plan = plan->lefttree) {
      fill(plan->targetlist);
      plan->qual = filled_conditions(plan->qual);
      if (auto* modify = node_if<ModifyTable>(plan, T_ModifyTable)) {
        fill(modify->returningLists);
        fill(modify->onConflictSet);
        modify->onConflictWhere =
            as_node(filled_conditions(castNode(List, modify->onConflictWhere)));
      } else if (const auto* scan = node_if<IndexScan>(plan, T_IndexScan)) {
        // These have to stay operators, even with a null.
        for (OpExpr* key : Members<OpExpr*>(list_concat_copy(scan->indexqual, scan->indexqualorig)))
          fill(key->args);
      }
    }
    statement.invalItems = global_.invalItems;
  }

 private:
  template <typename T>
  void fill(T*& expression) {
    if (expression == nullptr) return;
    expression = reinterpret_cast<T*>(eval_const_expressions(&root_, as_node(expression)));
    fix_opfuncids(as_node(expression));
  }

  // Without those that have turned out true.
  List* filled_conditions(List* conditions) {
    if (conditions == NIL) return NIL;
    Expr* all = make_ands_explicit(conditions);
    fill(all);
    return make_ands_implicit(all);
  }

  static ParamExternData* fetch(ParamListInfo list, int number, bool speculative,
                                ParamExternData* room) {
    const Filler& self = *static_cast<Filler*>(list->paramFetchArg);
    const int own = number - self.literals_.parameter_count - 1;
    if (own < 0) {
      ParamListInfo given = self.parameters_;
      return given->paramFetch != nullptr ? given->paramFetch(given, number, speculative, room)
                                          : &given->params[number - 1];
    }
    const auto* constant = list_nth_node(Const, self.literals_.constants, own);
    *room = {constant->constvalue, constant->constisnull, PARAM_FLAG_CONST, constant->consttype};
    return room;
  }

  const Literals& literals_;
  ParamListInfo parameters_;
  PlannerGlobal global_ = {};
  PlannerInfo root_ = {};
};

struct Shape {
  bool operator==(const Shape&) const = default;

  Word hash = 0;
  Era era;
  Oid user = InvalidOid;
  int options = 0;
  int parameter_count = 0;
};

// A shape is planned when it comes the second time.
struct Template {
  Shape shape;
  MemoryContext memory = nullptr;
  const Query* blank = nullptr;
  // Null if the shape's plan depends on its constants.
  const PlannedStmt* plan = nullptr;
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
  Literals(*generic, shape.parameter_count).turn_into_parameters();
  const PlannedStmt* plan = standard_planner(generic, text, shape.options, nullptr);
  const bool holds = holds_for_any_constants(*plan);

  Template made = {shape, AllocSetContextCreateInternal(CurrentMemoryContext, "mmrel plan template",
                                                        ALLOCSET_SMALL_SIZES)};
  MemoryContext outer = MemoryContextSwitchTo(made.memory);
  made.blank = literals.while_blank([&] { return copy_of(query); });
  if (holds) made.plan = copy_of(plan);
  MemoryContextSwitchTo(outer);
  MemoryContextSetParent(made.memory, CacheMemoryContext);
  return made;
}

}  // namespace

PlannedStmt* plan_from_template(Query* query, const char* text, int options,
                                ParamListInfo parameters) {
  if (!enable_indexscan || !is_single_table_statement(*query)) return nullptr;
  const Literals literals(*query, parameters != nullptr ? parameters->numParams : 0);
  if (!literals.are_all_bound) return nullptr;

  const Shape shape = {literals.hash, Era::now(), GetUserId(), options, literals.parameter_count};
  Template& known = templates[literals.hash % kTemplates];
  if (known.shape != shape) {
    replace(known, {shape});
    return nullptr;
  }
  if (known.blank == nullptr) replace(known, make_template(shape, query, literals, text));
  if (known.plan == nullptr || !literals.while_blank([&] { return equal(query, known.blank); }))
    return nullptr;

  PlannedStmt* statement = copy_of(known.plan);
  Filler(query, literals, parameters).fill(*statement);
  statement->queryId = query->queryId;
  statement->stmt_location = query->stmt_location;
  statement->stmt_len = query->stmt_len;
  return statement;
}

}  // namespace mmrel
