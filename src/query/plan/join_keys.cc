#include "mmrel/query/plan/join_keys.h"

#include <cassert>

#include "mmrel/access/index/costs.h"
#include "mmrel/pg/relations.h"
#include "mmrel/query/operators.h"

extern "C" {
#include "access/table.h"
#include "nodes/makefuncs.h"
#include "optimizer/clauses.h"
#include "parser/parsetree.h"
#include "utils/syscache.h"
}

namespace mmrel {
namespace {

// The condition as a comparison whose first operand uses only the inner relation, and whose second
// uses at most the outer one. Null if it has no such form.
OpExpr* inner_first(const RestrictInfo& condition, const RelOptInfo& outer,
                    const RelOptInfo& inner) {
  auto* comparison = node_if<OpExpr>(condition.clause, T_OpExpr);
  if (comparison == nullptr || list_length(comparison->args) != 2) return nullptr;
  const auto are_sides = [&](Relids first, Relids second) {
    return !bms_is_empty(first) && bms_is_subset(first, inner.relids) &&
           bms_is_subset(second, outer.relids);
  };
  if (are_sides(condition.left_relids, condition.right_relids)) return comparison;
  const Oid commutator = are_sides(condition.right_relids, condition.left_relids)
                             ? get_commutator(comparison->opno)
                             : InvalidOid;
  if (!OidIsValid(commutator)) return nullptr;
  return castNode(OpExpr, make_opclause(commutator, BOOLOID, false,
                                        static_cast<Expr*>(lsecond(comparison->args)),
                                        static_cast<Expr*>(linitial(comparison->args)), InvalidOid,
                                        comparison->inputcollid));
}

void add_key(JoinKeys& keys, RestrictInfo* condition, OpExpr* comparison) {
  keys.conditions = lappend(keys.conditions, condition);
  keys.comparisons = lappend(keys.comparisons, comparison);
}

enum class KeyRole : uint8_t { kNone, kEquality, kLowerBound, kUpperBound };

KeyRole role_of(const OpExpr& comparison, IndexOptInfo& index, int column) {
  const Oid collation = index.indexcollations[column];
  if ((OidIsValid(collation) && collation != comparison.inputcollid) ||
      !match_index_to_operand(static_cast<Node*>(linitial(comparison.args)), column, &index)) {
    return KeyRole::kNone;
  }
  const int strategy = get_op_opfamily_strategy(comparison.opno, index.opfamily[column]);
  if (strategy == InvalidStrategy) return KeyRole::kNone;
  if (structure_of(index) == IndexStructure::kHash || strategy == BTEqualStrategyNumber) {
    return KeyRole::kEquality;
  }
  const bool is_less = strategy == BTLessStrategyNumber || strategy == BTLessEqualStrategyNumber;
  return is_less ? KeyRole::kUpperBound : KeyRole::kLowerBound;
}

// An uncommitted constraint gets no links, because a rollback would leave them behind.
bool may_be_rolled_back(Oid constraint) {
  HeapTuple tuple = SearchSysCache1(CONSTROID, ObjectIdGetDatum(constraint));
  if (tuple == nullptr) return true;
  const bool found = is_uncommitted(tuple);
  ReleaseSysCache(tuple);
  return found;
}

// Whether the keys compare exactly the foreign key's columns in `child` with the columns that they
// reference.
bool follows(const ForeignKeyCacheInfo& foreign_key, const JoinKeys& keys, Index child) {
  if (foreign_key.nkeys != list_length(keys.comparisons)) return false;
  for (const OpExpr* comparison : Members<OpExpr*>(keys.comparisons)) {
    const Var* to = as_column(linitial(comparison->args));
    const Var* from = as_column(lsecond(comparison->args));
    if (to == nullptr || from == nullptr || static_cast<Index>(from->varno) != child) return false;
    const AttrNumber* end = foreign_key.confkey + foreign_key.nkeys;
    const AttrNumber* place = std::find(foreign_key.confkey, end, to->varattno);
    if (place == end || foreign_key.conkey[place - foreign_key.confkey] != from->varattno)
      return false;
  }
  return true;
}

}  // namespace

JoinKeys hash_keys(const List* conditions, const RelOptInfo& outer, const RelOptInfo& inner) {
  JoinKeys keys;
  for (RestrictInfo* condition : Members<RestrictInfo*>(conditions)) {
    // An operator that is not strict might match a null.
    const Oid equality = condition->hashjoinoperator;
    if (!condition->can_join || !OidIsValid(equality) || !op_strict(equality)) continue;
    OpExpr* comparison = inner_first(*condition, outer, inner);
    if (comparison != nullptr && !contain_subplans(as_node(comparison)))
      add_key(keys, condition, comparison);
  }
  return keys;
}

IndexStructure structure_of(const IndexOptInfo& index) {
  if (index.hypothetical || (index.indpred != NIL && !index.predOK)) return IndexStructure::kOther;
  const auto estimate = std::bit_cast<amcostestimate_function>(index.amcostestimate);
  if (estimate == estimate_ttree_cost) return IndexStructure::kTree;
  return estimate == estimate_mmhash_cost ? IndexStructure::kHash : IndexStructure::kOther;
}

JoinKeys index_keys(const List* conditions, const RelOptInfo& outer, IndexOptInfo& index) {
  assert(structure_of(index) != IndexStructure::kOther);
  JoinKeys keys;
  bool has_join_key = false;
  const auto add_from = [&](const List* candidates, int column, KeyRole role) {
    for (RestrictInfo* condition : Members<RestrictInfo*>(candidates)) {
      OpExpr* comparison = inner_first(*condition, outer, *index.rel);
      if (comparison == nullptr || role_of(*comparison, index, column) != role ||
          !restriction_is_securely_promotable(condition, index.rel) ||
          contain_subplans(as_node(comparison))) {
        continue;
      }
      add_key(keys, condition, comparison);
      keys.index_columns = lappend_int(keys.index_columns, column + 1);
      keys.families = lappend_oid(keys.families, index.opfamily[column]);
      has_join_key |= candidates == conditions;
      return true;
    }
    return false;
  };
  const auto add = [&](KeyRole role) {
    return add_from(conditions, keys.equalities, role) ||
           add_from(index.rel->baserestrictinfo, keys.equalities, role);
  };

  while (keys.equalities < index.nkeycolumns && add(KeyRole::kEquality)) keys.equalities++;
  if (keys.equalities < index.nkeycolumns) {
    if (structure_of(index) == IndexStructure::kHash) return {};
    add(KeyRole::kLowerBound);
    add(KeyRole::kUpperBound);
  }
  return has_join_key ? keys : JoinKeys{};
}

std::optional<ForeignKey> foreign_key_of(PlannerInfo* root, const JoinKeys& keys,
                                         const IndexOptInfo& index) {
  assert(keys.comparisons != NIL);
  // A link may lead to any row of the table, so the key must be unique among all its rows. The
  // constraint's own index does not prove that: the join may compare under another collation or
  // operator family.
  if (!index.unique || !index.immediate || index.indpred != NIL ||
      keys.equalities != index.nkeycolumns)
    return std::nullopt;
  const Var* first = as_column(lsecond(linitial_node(OpExpr, keys.comparisons)->args));
  if (first == nullptr) return std::nullopt;
  const auto child = static_cast<Index>(first->varno);
  const RangeTblEntry* entry = planner_rt_fetch(child, root);
  if (entry->rtekind != RTE_RELATION) return std::nullopt;

  Oid found = InvalidOid;
  Relation relation = table_open(entry->relid, NoLock);
  for (const auto* foreign_key : Members<ForeignKeyCacheInfo*>(RelationGetFKeyList(relation))) {
    if (!OidIsValid(found) &&
        foreign_key->confrelid == planner_rt_fetch(index.rel->relid, root)->relid &&
        follows(*foreign_key, keys, child)) {
      found = foreign_key->conoid;
    }
  }
  table_close(relation, NoLock);
  if (!OidIsValid(found) || may_be_rolled_back(found)) return std::nullopt;
  return ForeignKey{found, child};
}

}  // namespace mmrel
