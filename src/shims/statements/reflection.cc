// What tools see when they reconstruct an index's definition from the catalog.
//
// Such tools recognize btree and hash by name. Django, for example, would otherwise not find the
// index that a migration has to drop, nor a column's direction. Their queries read both
// pg_index.indoption and pg_am.amname. A query that does so is shown the stock method's name, which
// would create the same index again, unless the query names a native method itself.
#include "mmrel/access/index/native.h"
#include "mmrel/pg/settings.h"
#include "mmrel/shims/statements/shims.h"

extern "C" {
#include "catalog/pg_collation.h"
#include "commands/defrem.h"
#include "nodes/makefuncs.h"
#include "optimizer/planner.h"
#include "parser/parsetree.h"
#include "utils/builtins.h"
#include "utils/fmgroids.h"
#include "utils/lsyscache.h"
}

namespace mmrel {
namespace {

// Whether pg_index is in FROM or WITH. Every SELECT pays for this, so it walks no expression.
bool has_index_catalog(const Query* query) {
  check_stack_depth();
  for (const RangeTblEntry* entry : Members<RangeTblEntry*>(query->rtable)) {
    if (entry->relid == IndexRelationId) return true;
    if (entry->rtekind == RTE_SUBQUERY && has_index_catalog(entry->subquery)) return true;
  }
  for (const CommonTableExpr* common : Members<CommonTableExpr*>(query->cteList)) {
    if (has_index_catalog(castNode(Query, common->ctequery))) return true;
  }
  return false;
}

// Whether the constant contains a native method's name, even inside a pattern or an array.
bool has_native_name(const Const& constant) {
  const Oid element = get_element_type(constant.consttype);
  const Oid type = OidIsValid(element) ? element : constant.consttype;
  if (constant.constisnull || (type != NAMEOID && type != TEXTOID)) return false;
  Oid output = InvalidOid;
  bool is_varlena = false;
  getTypeOutputInfo(constant.consttype, &output, &is_varlena);
  const char* written = OidOutputFunctionCall(output, constant.constvalue);
  return std::ranges::any_of(kNativeMethods, [&](const NativeMethod* method) {
    return strstr(written, method->name) != nullptr;
  });
}

Expr* name_constant(const char* name) {
  const Datum value = DirectFunctionCall1(namein, CStringGetDatum(name));
  return &makeConst(NAMEOID, -1, C_COLLATION_OID, NAMEDATALEN, value, false, false)->xpr;
}

Node* stock_name_of(Var* name) {
  CaseExpr* choice = makeNode(CaseExpr);
  choice->casetype = NAMEOID;
  choice->casecollid = C_COLLATION_OID;
  choice->defresult = &copy_of(name)->xpr;
  for (const NativeMethod* method : kNativeMethods) {
    CaseWhen* when = makeNode(CaseWhen);
    List* operands = lappend(lappend(NIL, copy_of(name)), name_constant(method->name));
    when->expr = &makeFuncExpr(F_NAMEEQ, BOOLOID, operands, InvalidOid, C_COLLATION_OID,
                               COERCE_EXPLICIT_CALL)
                      ->xpr;
    when->result = name_constant(get_am_name(method->stock));
    choice->args = lappend(choice->args, when);
  }
  return as_node(choice);
}

// Makes a copy of a query that shows the stock names, and decides whether to use the copy.
class Reflection {
 public:
  Query* choose(Query* query) {
    Query* changed = castNode(Query, change(as_node(query), this));
    return reads_options_ && reads_names_ && !names_native_method_ ? changed : query;
  }

 private:
  static Node* change(Node* node, void* self) {
    return static_cast<Reflection*>(self)->visit(node);
  }

  Node* visit(Node* node) {
    if (auto* query = node_if<Query>(node, T_Query)) {
      levels_ = lcons(query, levels_);
      query = mutate_query(query, change, this, QTW_IGNORE_JOINALIASES);
      levels_ = list_delete_first(levels_);
      return as_node(query);
    }
    if (const auto* constant = node_if<Const>(node, T_Const))
      names_native_method_ |= has_native_name(*constant);
    if (auto* column = node_if<Var>(node, T_Var)) {
      reads_options_ |= is_column(*column, IndexRelationId, Anum_pg_index_indoption);
      if (is_column(*column, AccessMethodRelationId, Anum_pg_am_amname)) {
        reads_names_ = true;
        return stock_name_of(column);
      }
    }
    return mutate_expression(node, change, this);
  }

  bool is_column(const Var& column, Oid catalog, AttrNumber number) const {
    assert(static_cast<int>(column.varlevelsup) < list_length(levels_));
    const Query* query = list_nth_node(Query, levels_, static_cast<int>(column.varlevelsup));
    return column.varattno == number && rt_fetch(column.varno, query->rtable)->relid == catalog;
  }

  List* levels_ = NIL;  // the innermost query first
  bool reads_options_ = false;
  bool reads_names_ = false;
  bool names_native_method_ = false;
};

}  // namespace

Query* reflect_stock_methods(Query* query) {
  const bool may_reflect = settings().reflect_stock_methods && query->commandType == CMD_SELECT &&
                           has_index_catalog(query);
  return may_reflect ? Reflection().choose(query) : query;
}

}  // namespace mmrel
