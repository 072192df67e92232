#include "mmrel/shims/statements/mask.h"

// clang-format off
#include <boost/container/flat_map.hpp>
// clang-format on

#include "mmrel/access/table/method.h"
#include "mmrel/shims/statements/alias.h"

extern "C" {
#include "access/hash.h"
#include "access/relation.h"
#include "utils/lsyscache.h"
#include "utils/resowner.h"
}

namespace mmrel {
namespace {

enum class MaskState : uint8_t { kReal, kMasked };

// The fields of a cached index that a mask replaces.
struct MethodFields {
  Oid method;
  Oid* families;  // the operator families, or null if the mask leaves them unchanged
};

struct Mask {
  Relation index = nullptr;  // null while the mask is closed
  MethodFields real{};
  MethodFields shown{};

  void show(MaskState state) const {
    if (index == nullptr) return;
    const MethodFields& fields = state == MaskState::kMasked ? shown : real;
    index->rd_rel->relam = fields.method;
    if (fields.families != nullptr) index->rd_opfamily = fields.families;
  }

  // Restores the real method. Returns the index, which is still open.
  Relation remove() {
    show(MaskState::kReal);
    if (shown.families != nullptr) pfree(std::exchange(shown.families, nullptr));
    return std::exchange(index, nullptr);
  }
};

// The btree families that have the same equality as a hash index's.
Oid* btree_families_of(Relation index) {
  const int count = IndexRelationGetNumberOfKeyAttributes(index);
  Oid families[INDEX_MAX_KEYS];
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
  Oid* kept = array_in<Oid>(TopMemoryContext, count);
  std::copy_n(families, count, kept);
  return kept;
}

// The masks of one call of with_masks. After an error the server closes their indexes. The masks
// are not in the statement's memory, because an exiting backend frees that before it calls the
// abort callbacks.
struct Masks {
  Masks* outer;
  MaskedFor purpose;
  ResourceOwner owner = CurrentResourceOwner;
  SubTransactionId scope = GetCurrentSubTransactionId();
  boost::container::flat_map<Oid, Mask, std::less<>, LocalAllocator<std::pair<Oid, Mask>>> by_index{
      memory_in(TopMemoryContext)};
  int times_hidden = 0;
  bool hides_aliases = false;
  bool has_closed_masks = false;

  void show(MaskState state) const {
    for (const auto& [oid, mask] : by_index) mask.show(state);
  }

  // Returns a closed mask if the index is gone, or needs no mask.
  Mask open(Oid oid) const {
    assert(lock_order::may_take_heavyweight_lock());
    ResourceOwner current = std::exchange(CurrentResourceOwner, owner);
    Mask mask = {RelationIdGetRelation(oid)};
    CurrentResourceOwner = current;
    if (mask.index == nullptr) return mask;
    mask.real.method = mask.index->rd_rel->relam;

    const NativeMethod* method = native_method_of(mask.index);
    const bool as_btree = method == &kMmhash && purpose == MaskedFor::kExecutor;
    if (method == nullptr || (as_btree && !mask.index->rd_index->indisunique)) {
      close(mask);
    } else if (as_btree) {
      mask.real.families = mask.index->rd_opfamily;
      mask.shown = {BTREE_AM_OID, btree_families_of(mask.index)};
    } else {
      mask.shown.method = method->stock;
    }
    return mask;
  }

  void close(Mask& mask) const {
    if (mask.index == nullptr) return;
    ResourceOwner current = std::exchange(CurrentResourceOwner, owner);
    RelationClose(mask.remove());
    CurrentResourceOwner = current;
  }

  void close_all() {
    for (auto& [oid, mask] : by_index) close(mask);
  }

  void open_closed() {
    for (auto& [oid, mask] : by_index) {
      if (mask.index == nullptr) mask = open(oid);
    }
    has_closed_masks = false;
  }
};

Masks* innermost = nullptr;

// Null outside a masked call, or if the innermost call's masks are hidden.
Masks* shown_masks() {
  return innermost != nullptr && innermost->times_hidden == 0 ? innermost : nullptr;
}

// Removes the innermost call's masks when that call ends in an error or an exit.
void leave_innermost() {
  assert(innermost != nullptr);
  for (auto& [oid, mask] : innermost->by_index) mask.remove();
  innermost->by_index.clear();
  innermost->by_index.shrink_to_fit();
  innermost = innermost->outer;
}

[[gnu::noinline]] void run_masked(Masks& masks, Work work) {
  assert(masks.outer == innermost);
  hide_masks();
  innermost = &masks;
  PG_TRY();
  work();
  PG_CATCH();
  leave_innermost();
  unhide_masks(Exit::kError);
  PG_RE_THROW();
  PG_END_TRY();
  assert(innermost == &masks && masks.times_hidden == 0);
  masks.close_all();
  innermost = masks.outer;
  unhide_masks(Exit::kReturn);
}

}  // namespace

void reapply_masks(Oid relation) {
  const Masks* masks = shown_masks();
  if (masks == nullptr) return;
  if (!OidIsValid(relation)) return masks->show(MaskState::kMasked);
  const auto found = masks->by_index.find(relation);
  if (found != masks->by_index.end()) found->second.show(MaskState::kMasked);
}

void drop_masks_from(SubTransactionId scope) {
  while (innermost != nullptr && innermost->scope >= scope) leave_innermost();
}

void with_masks(const List* indexes, MaskedFor purpose, Work work) {
  Masks masks = {innermost, purpose};
  run_masked(masks, [&] {
    for (const Oid oid : Members<Oid>(indexes)) add_mask(oid);
    work();
  });
}

bool is_in_masked_call() { return innermost != nullptr; }

bool is_masking_for(MaskedFor purpose) {
  return shown_masks() != nullptr && innermost->purpose == purpose;
}

bool has_anything_to_hide() {
  return shown_masks() != nullptr && (!innermost->by_index.empty() || are_aliases_shown());
}

void add_mask(Oid index) {
  Masks* masks = shown_masks();
  if (masks == nullptr || masks->by_index.contains(index)) return;
  const Mask mask = masks->open(index);
  if (mask.index == nullptr) return;
  masks->by_index.emplace(index, mask);
  mask.show(MaskState::kMasked);
}

void mask_indexes_of(Oid table) {
  Relation relation = relation_open(table, NoLock);
  assert(CheckRelationLockedByMe(relation, AccessShareLock, true));
  if (is_mmrel(relation)) {
    for (const Oid index : Members<Oid>(RelationGetIndexList(relation))) add_mask(index);
  }
  relation_close(relation, NoLock);
}

void release_mask(Oid index) {
  Masks* masks = shown_masks();
  if (masks == nullptr || !masks->by_index.contains(index)) return;
  masks->close(masks->by_index.find(index)->second);
  masks->by_index.erase(index);
}

// A concurrent refresh makes a transient table too, but rebuilds no index.
void release_masks_for_rewrite() {
  Masks* masks = shown_masks();
  if (masks == nullptr || masks->purpose == MaskedFor::kRefresh) return;
  masks->close_all();
  masks->by_index.clear();
}

void hide_masks() {
  if (innermost == nullptr || innermost->times_hidden++ > 0) return;
  innermost->show(MaskState::kReal);
  innermost->hides_aliases = are_aliases_shown();
  show_aliases(Aliases::kHidden);
}

// The catalog cannot be read while an error is propagating, so closed masks stay closed then. The
// code that catches the error also runs with the masks hidden, and they are reopened when it
// returns.
void unhide_masks(Exit exit) {
  assert(innermost == nullptr || innermost->times_hidden > 0);
  if (innermost == nullptr || --innermost->times_hidden > 0) return;
  if (innermost->hides_aliases) show_aliases(Aliases::kShown);
  if (exit == Exit::kReturn && innermost->has_closed_masks) innermost->open_closed();
  innermost->show(MaskState::kMasked);
}

void close_hidden_masks() {
  for (Masks* masks = innermost; masks != nullptr; masks = masks->outer) {
    if (masks->times_hidden == 0 || masks->has_closed_masks) continue;
    masks->close_all();
    masks->has_closed_masks = true;
  }
}

}  // namespace mmrel
