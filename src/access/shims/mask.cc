#include "mmrel/access/shims/mask.h"

#include "mmrel/access/ttree/method.h"

extern "C" {
#include "catalog/pg_am.h"
#include "optimizer/planner.h"
#include "utils/inval.h"
#include "utils/resowner.h"
}

namespace mmrel {
namespace {

// The masks of one call.
struct Masks {
  Masks* outer;
  OnRewrite on_rewrite;
  Oid ttree;
  ResourceOwner owner;
  MemoryContext context;
  List* indexes;
};

Masks* innermost = nullptr;
planner_hook_type next_planner_hook = nullptr;

void show_as(const Masks* masks, bool btree) {
  for (; masks != nullptr; masks = masks->outer) {
    for (Relation index : Members<Relation>(masks->indexes)) {
      index->rd_rel->relam = btree ? BTREE_AM_OID : masks->ttree;
    }
  }
}

void switch_to(Masks* masks) {
  show_as(innermost, false);
  innermost = masks;
  show_as(innermost, true);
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

// An index is closed under the owner that opened it.
bool may_change_masks() { return innermost != nullptr && innermost->owner == CurrentResourceOwner; }

template <typename Chosen>
void release_if(Chosen chosen) {
  if (!may_change_masks()) return;
  for (int number = list_length(innermost->indexes); number-- > 0;) {
    auto* index = static_cast<Relation>(list_nth(innermost->indexes, number));
    if (!chosen(index)) continue;
    innermost->indexes = list_delete_nth_cell(innermost->indexes, number);
    index->rd_rel->relam = innermost->ttree;
    index_close(index, NoLock);
  }
}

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
  CacheRegisterRelcacheCallback(
      [](Datum /*argument*/, Oid /*relation*/) { show_as(innermost, true); }, 0);
  // An exit skips PG_FINALLY, and then closes the indexes.
  RegisterXactCallback(
      [](XactEvent event, void* /*argument*/) {
        if (event == XACT_EVENT_ABORT || event == XACT_EVENT_PARALLEL_ABORT) switch_to(nullptr);
      },
      nullptr);
}

void with_masks(const List* indexes, OnRewrite on_rewrite, Work work) {
  if (indexes == NIL) return work();
  Masks masks = {innermost, on_rewrite, ttree_oid(), CurrentResourceOwner, CurrentMemoryContext,
                 NIL};
  for (const Oid oid : Members<Oid>(indexes)) {
    Relation index = index_open(oid, AccessShareLock);
    if (is_ttree(index)) {
      masks.indexes = lappend(masks.indexes, index);
    } else {
      index_close(index, AccessShareLock);
    }
  }
  under(&masks, work);
  for (Relation index : Members<Relation>(masks.indexes)) index_close(index, NoLock);
}

void extend_masks(Oid index) {
  if (!may_change_masks() || innermost->on_rewrite != OnRewrite::kRelease) return;
  MemoryContext outer = MemoryContextSwitchTo(innermost->context);
  innermost->indexes = lappend(innermost->indexes, index_open(index, AccessShareLock));
  MemoryContextSwitchTo(outer);
  show_as(innermost, true);
}

void release_mask(Oid index) {
  release_if([&](Relation masked) { return RelationGetRelid(masked) == index; });
}

void release_masks_for_rewrite() {
  release_if([](Relation /*masked*/) { return innermost->on_rewrite == OnRewrite::kRelease; });
}

}  // namespace mmrel
