#include "mmrel/access/shims/mask.h"

// clang-format off
#include <boost/container/flat_map.hpp>
// clang-format on

#include "mmrel/access/shims/alias.h"
#include "mmrel/pg/invalidation.h"

extern "C" {
#include "access/hash.h"
#include "optimizer/planner.h"
#include "utils/inval.h"
#include "utils/lsyscache.h"
#include "utils/resowner.h"
}

namespace mmrel {
namespace {

enum class Look : uint8_t { kReal, kMasked };

struct Face {
  Oid method;
  Oid* families;  // null if they stay as they are
};

struct Mask {
  Relation index;
  Face real;
  Face shown;

  void show(Look look) const {
    const Face& face = look == Look::kMasked ? shown : real;
    index->rd_rel->relam = face.method;
    if (face.families != nullptr) index->rd_opfamily = face.families;
  }
};

// The masks of one call.
struct Masks {
  Masks* outer;
  MaskedFor purpose;
  ResourceOwner owner;
  MemoryContext context;
  boost::container::flat_map<Oid, Mask, std::less<>, LocalAllocator<std::pair<Oid, Mask>>> by_index{
      memory_in(context)};
};

Masks* innermost = nullptr;
planner_hook_type next_planner_hook = nullptr;

// One index, or all for InvalidOid. An inner mask lies over an outer one of the same index.
void show_as(const Masks* masks, Look look, Oid index = InvalidOid) {
  if (masks == nullptr) return;
  show_as(masks->outer, look, index);
  if (!OidIsValid(index)) {
    for (const auto& [oid, mask] : masks->by_index) mask.show(look);
  } else if (const auto found = masks->by_index.find(index); found != masks->by_index.end()) {
    found->second.show(look);
  }
}

void switch_to(Masks* masks) {
  show_as(innermost, Look::kReal);
  innermost = masks;
  show_as(innermost, Look::kMasked);
}

// After an error the server closes the indexes.
[[gnu::noinline]] void under(Masks* masks, Work work) {
  Masks* const before = innermost;
  switch_to(masks);
  PG_TRY();
  work();
  PG_FINALLY();
  switch_to(before);
  PG_END_TRY();
}

// The btree families that have the same equality as a hash index's.
Oid* btree_families_of(Relation index) {
  const int count = IndexRelationGetNumberOfKeyAttributes(index);
  Oid* families = array_in<Oid>(CurrentMemoryContext, count);
  for (int column = 0; column < count; column++) {
    const Oid type = index->rd_opcintype[column];
    const List* found = get_mergejoin_opfamilies(
        get_opfamily_member(index->rd_opfamily[column], type, type, HTEqualStrategyNumber));
    if (found == NIL) {
      ereport(ERROR, errcode(ERRCODE_FEATURE_NOT_SUPPORTED),
              errmsg("ON CONFLICT cannot use mmhash index \"%s\"", RelationGetRelationName(index)),
              errdetail("Before PostgreSQL 18, its columns' types need a btree operator class."),
              errhint("Create one for the type, or do without ON CONFLICT."));
    }
    families[column] = linitial_oid(found);
  }
  return families;
}

void add_mask(Masks& masks, Oid oid) {
  if (masks.by_index.contains(oid)) return;
  Relation index = index_open(oid, AccessShareLock);
  const NativeMethod* method = native_method_of(index);
  const bool as_btree = method == &kMmhash && masks.purpose == MaskedFor::kExecutor;
  if (method == nullptr || (as_btree && !index->rd_index->indisunique)) {
    return index_close(index, AccessShareLock);
  }

  Mask mask = {index, {oid_of(*method), nullptr}, {method->stock, nullptr}};
  if (as_btree) {
    MemoryContext outer = MemoryContextSwitchTo(masks.context);
    under(nullptr, [&] {
      mask.real.families = index->rd_opfamily;
      mask.shown = {BTREE_AM_OID, btree_families_of(index)};
    });
    MemoryContextSwitchTo(outer);
  }
  masks.by_index.emplace(oid, mask);
}

// An index is closed under the owner that opened it.
bool may_change_masks() { return innermost != nullptr && innermost->owner == CurrentResourceOwner; }

// The planner would read the root page of what it takes for a btree.
PlannedStmt* plan_unmasked(Query* query, const char* text, int options, ParamListInfo parameters) {
  const planner_hook_type plan =
      next_planner_hook != nullptr ? next_planner_hook : standard_planner;
  if (innermost == nullptr) return plan(query, text, options, parameters);
  PlannedStmt* statement = nullptr;
  under(nullptr, [&] { statement = plan(query, text, options, parameters); });
  return statement;
}

}  // namespace

void install_masks() {
  next_planner_hook = std::exchange(planner_hook, plan_unmasked);
  // An invalidation reads the catalog's access method back into the relation.
  on_invalidation([](Oid relation) { show_as(innermost, Look::kMasked, relation); });
  // An exit skips PG_FINALLY, and then closes the indexes.
  RegisterXactCallback(
      [](XactEvent event, void* /*argument*/) {
        if (event == XACT_EVENT_ABORT || event == XACT_EVENT_PARALLEL_ABORT) switch_to(nullptr);
      },
      nullptr);
}

void with_masks(const List* indexes, MaskedFor purpose, Work work) {
  if (indexes == NIL) return work();
  Masks masks = {innermost, purpose, CurrentResourceOwner, CurrentMemoryContext};
  for (const Oid oid : Members<Oid>(indexes)) add_mask(masks, oid);
  under(&masks, work);
  for (const auto& [oid, mask] : masks.by_index) index_close(mask.index, NoLock);
}

void extend_masks(Oid index) {
  if (!may_change_masks() || innermost->purpose != MaskedFor::kDdl) return;
  add_mask(*innermost, index);
  show_as(innermost, Look::kMasked, index);
}

void release_mask(Oid index) {
  if (!may_change_masks() || !innermost->by_index.contains(index)) return;
  const auto found = innermost->by_index.find(index);
  const Mask mask = found->second;
  innermost->by_index.erase(found);
  mask.show(Look::kReal);
  index_close(mask.index, NoLock);
}

void release_masks_for_rewrite() {
  if (!may_change_masks() || innermost->purpose != MaskedFor::kDdl) return;
  while (!innermost->by_index.empty()) release_mask(innermost->by_index.rbegin()->first);
}

}  // namespace mmrel
