#include "mmrel/short/reusable.h"

extern "C" {
#include "catalog/pg_language.h"
#include "commands/proclang.h"
#include "optimizer/optimizer.h"
#include "utils/lsyscache.h"
#include "utils/syscache.h"
}

namespace mmrel {
namespace {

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
      "to_jsonb", "jsonb_build_array", "jsonb_build_object", "to_tsvector", "to_tsquery"};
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

// Whether the node is folded to a constant that may differ between statements. An immutable
// function, or the text form of a value, may still depend on a setting or on a text search
// configuration. The server's casts and operators do not.
bool may_fold_differently(Node* node) {
  const auto* call = node_if<FuncExpr>(node, T_FuncExpr);
  const bool is_call = call != nullptr && call->funcformat != COERCE_IMPLICIT_CAST &&
                       call->funcformat != COERCE_EXPLICIT_CAST &&
                       func_volatile(call->funcid) == PROVOLATILE_IMMUTABLE;
  return (is_call || IsA(node, CoerceViaIO)) && !contain_var_clause(node);
}

// A tree walker. Functions in SQL are not reusable, which also rules out any that would be inlined.
bool contains_unreusable(Node* node, void* context) {
  if (node == nullptr) return false;
  return may_fold_differently(node) ||
         (!IsA(node, CoerceViaIO) &&
          check_functions_in_node(node, is_unreusable_function, nullptr)) ||
         walk_expression(node, contains_unreusable, context);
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

}  // namespace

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

bool has_reusable_expressions(Relation table) {
  for (const char* text : Members<char*>(stored_expressions(table))) {
    if (contains_unreusable(static_cast<Node*>(stringToNode(text)), nullptr)) return false;
  }
  return true;
}

}  // namespace mmrel
