#include "mmrel/short/reusable.h"

#include "mmrel/query/run/node.h"
#include "mmrel/shims/internals/plan_tree.h"
#include "mmrel/shims/internals/rewind.h"
#include "mmrel/short/scan_bounds.h"

extern "C" {
#include "access/table.h"
#include "catalog/pg_language.h"
#include "commands/proclang.h"
#include "optimizer/optimizer.h"
#include "utils/builtins.h"
#include "utils/lsyscache.h"
#include "utils/syscache.h"
}

namespace mmrel {
namespace {

// An executor pins and checks each of its tables for each run.
constexpr int kMostTables = 128;

// The built-in functions that are reusable though not immutable. A name covers all its overloads.
bool is_on_allow_list(const char* name) {
  // clang-format off
  constexpr std::string_view kNames[] = {
      "nextval", "currval", "lastval", "setval", "random", "gen_random_uuid", "uuidv4", "uuidv7",
      "current_setting", "current_database", "current_schema", "current_user", "session_user",
      "pg_backend_pid", "pg_current_xact_id", "txid_current", "inet_client_addr", "pg_has_role",
      "concat", "concat_ws", "format", "array_to_string", "to_char", "to_number", "money", "numeric",
      "convert_from", "convert_to", "enum_first", "enum_last", "pg_notify",
      "to_json", "row_to_json", "json_build_array", "json_build_object",
      "to_jsonb", "jsonb_build_array", "jsonb_build_object", "to_tsvector", "to_tsquery",
      "json_agg", "json_agg_transfn", "jsonb_agg", "jsonb_agg_transfn", "jsonb_agg_finalfn",
      "json_object_agg", "json_object_agg_transfn", "jsonb_object_agg", "jsonb_object_agg_transfn",
      "jsonb_object_agg_finalfn", "array_to_json", "pg_advisory_lock", "pg_advisory_unlock",
      "pg_advisory_xact_lock", "pg_try_advisory_xact_lock", "pg_try_advisory_lock"};
  // clang-format on
  return std::ranges::count(kNames, name) > 0;
}

// Functions on dates and times are reusable: they are not immutable only because they read the
// clock or the time zone.
bool involves_time(const FormData_pg_proc& function) {
  const auto is_time = [](Oid type) {
    return type == DATEOID || type == TIMETZOID || type == TIMESTAMPOID || type == TIMESTAMPTZOID;
  };
  return is_time(function.prorettype) ||
         std::ranges::any_of(std::span(function.proargtypes.values, function.pronargs), is_time);
}

bool is_unreusable_function(Oid function, void* /*context*/) {
  return !is_reusable_function(function);
}

// A tree walker. Functions in SQL are not reusable, which also rules out any that would be inlined.
bool contains_unreusable(Node* node, void* context) {
  if (node == nullptr) return false;
  return may_fold_differently(node) ||
         (!IsA(node, CoerceViaIO) &&
          check_functions_in_node(node, is_unreusable_function, nullptr)) ||
         walk_expression(node, contains_unreusable, context);
}

// Whether compiling the node, apart from its operands, may read the definition of a domain or of a
// composite type.
bool reads_type_definition(Node* node) {
  switch (nodeTag(node)) {
    case T_Var:
      return castNode(Var, node)->varattno == 0 && castNode(Var, node)->vartype != RECORDOID;
    case T_RowExpr:
      return castNode(RowExpr, node)->row_typeid != RECORDOID;
    case T_RangeTblFunction:
      return exprType(castNode(RangeTblFunction, node)->funcexpr) >= FirstGenbkiObjectId;
    case T_FuncExpr:
      return castNode(FuncExpr, node)->funcretset && exprType(node) >= FirstGenbkiObjectId;
    case T_OpExpr:
      return castNode(OpExpr, node)->opretset && exprType(node) >= FirstGenbkiObjectId;
    case T_CoerceViaIO:
    case T_SubscriptingRef:
      return exprType(node) >= FirstGenbkiObjectId;
    case T_Aggref:
    case T_ArrayCoerceExpr:
    case T_ArrayExpr:
    case T_BoolExpr:
    case T_BooleanTest:
    case T_CaseExpr:
    case T_CaseTestExpr:
    case T_CoalesceExpr:
    case T_Const:
    case T_DistinctExpr:
    case T_List:
    case T_MergeAction:
    case T_MinMaxExpr:
    case T_NextValueExpr:
    case T_NullIfExpr:
    case T_NullTest:
    case T_Param:
    case T_RelabelType:
    case T_RowCompareExpr:
    case T_SQLValueFunction:
    case T_ScalarArrayOpExpr:
    case T_SubPlan:
    case T_TargetEntry:
    case T_WindowFunc:
    case T_WithCheckOption:
      return false;
    default:
      return true;
  }
}

// A tree walker.
bool contains_type_reader(Node* node, void* context) {
  return node != nullptr &&
         (reads_type_definition(node) || walk_expression(node, contains_type_reader, context));
}

// A tree walker. A hashed subquery keeps its rows until one of the executor's own parameters
// changes.
bool contains_hashed_subquery(Node* node, void* context) {
  return node != nullptr && ((IsA(node, SubPlan) && castNode(SubPlan, node)->useHashTable) ||
                             walk_expression(node, contains_hashed_subquery, context));
}

// Returns copies, because a catalog lookup can rebuild the table's relation cache entry.
List* stored_expressions(Relation table) {
  List* texts = NIL;
  TupleDesc columns = RelationGetDescr(table);
  if (const TupleConstr* rules = columns->constr) {
    for (const ConstrCheck& check : std::span(rules->check, rules->num_check))
      texts = lappend(texts, pstrdup(check.ccbin));
    // A plain default is part of the plan.
    for (const AttrDefault& value : std::span(rules->defval, rules->num_defval)) {
      if (TupleDescAttr(columns, value.adnum - 1)->attgenerated != '\0')
        texts = lappend(texts, pstrdup(value.adbin));
    }
  }
  if (const TriggerDesc* all = table->trigdesc) {
    for (const Trigger& trigger : std::span(all->triggers, all->numtriggers)) {
      if (trigger.tgqual != nullptr) texts = lappend(texts, pstrdup(trigger.tgqual));
    }
  }
  return texts;
}

// Null if the index has none, or is gone. This takes no lock on the index.
Node* stored_index_expression(Oid index, int attribute) {
  HeapTuple tuple = SearchSysCache1(INDEXRELID, ObjectIdGetDatum(index));
  if (tuple == nullptr) return nullptr;
  bool is_null = false;
  const Datum stored =
      SysCacheGetAttr(INDEXRELID, tuple, static_cast<AttrNumber>(attribute), &is_null);
  void* expression = is_null ? nullptr : stringToNode(TextDatumGetCString(stored));
  ReleaseSysCache(tuple);
  return static_cast<Node*>(expression);
}

}  // namespace

// The server's casts and operators depend on no setting.
bool may_fold_differently(Node* node) {
  const auto* call = node_if<FuncExpr>(node, T_FuncExpr);
  const bool is_call = call != nullptr && call->funcformat != COERCE_IMPLICIT_CAST &&
                       call->funcformat != COERCE_EXPLICIT_CAST &&
                       func_volatile(call->funcid) == PROVOLATILE_IMMUTABLE;
  return (is_call || IsA(node, CoerceViaIO)) && !contain_var_clause(node);
}

// PL/pgSQL caches only a pointer to the compiled function, and validates it at each call.
bool is_reusable_function(Oid function) {
  HeapTuple tuple = SearchSysCache1(PROCOID, ObjectIdGetDatum(function));
  if (tuple == nullptr) return false;
  const auto& row = *reinterpret_cast<Form_pg_proc>(GETSTRUCT(tuple));
  const bool is_reusable = function < FirstGenbkiObjectId && row.prolang == INTERNALlanguageId
                               ? row.provolatile == PROVOLATILE_IMMUTABLE || involves_time(row) ||
                                     is_on_allow_list(NameStr(row.proname))
                               : row.prolang == get_language_oid("plpgsql", true);
  ReleaseSysCache(tuple);
  return is_reusable;
}

bool is_index_operator(const PlannedStmt& statement, Oid function) {
  return !holds_for_all_nodes(statement, [&](Plan& plan) {
    for (Node* condition : Members<Node*>(index_conditions_of(plan))) {
      const auto* call = node_if<OpExpr>(condition, T_OpExpr);
      if (call != nullptr && call->opfuncid == function) return false;
    }
    return true;
  });
}

bool has_reusable_nodes(const PlannedStmt& statement) {
  return !statement.parallelModeNeeded && statement.jitFlags == 0 &&
         list_length(statement.rtable) <= kMostTables &&
         holds_for_all_nodes(statement, [](const Plan& plan) {
           return can_rewind(plan) || can_rewind_query_node(plan);
         });
}

bool has_reusable_expressions(const PlannedStmt& statement, Dependencies& dependencies) {
  return holds_for_all_nodes(statement, [&](Plan& plan) {
    for (Node** expression : Members<Node**>(expression_members_of(plan))) {
      if (contains_hashed_subquery(*expression, nullptr)) return false;
      if (contains_type_reader(*expression, nullptr)) dependencies.add_all_types();
    }
    return true;
  });
}

// A materialized view may be changed only during a refresh, which the server checks when it starts
// an executor.
bool is_reusable_target(Oid table, Dependencies& dependencies) {
  Relation relation = table_open(table, NoLock);
  const char kind = relation->rd_rel->relkind;
  bool is_reusable = kind == RELKIND_RELATION || kind == RELKIND_PARTITIONED_TABLE;
  List* expressions = NIL;
  for (const char* text : Members<char*>(stored_expressions(relation)))
    expressions = lappend(expressions, stringToNode(text));
  is_reusable = is_reusable && !contains_unreusable(as_node(expressions), nullptr);

  // The server does not fold an index's expressions again for each statement.
  for (const Oid oid : Members<Oid>(RelationGetIndexList(relation))) {
    for (const int attribute : {Anum_pg_index_indexprs, Anum_pg_index_indpred}) {
      if (Node* stored = stored_index_expression(oid, attribute))
        expressions = lappend(expressions, stored);
    }
  }
  if (contains_type_reader(as_node(expressions), nullptr)) dependencies.add_all_types();
  table_close(relation, NoLock);
  return is_reusable;
}

}  // namespace mmrel
