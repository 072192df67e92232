// Where the server insists on one of its own index methods, it only reads the catalog and the
// operator classes. To mask a native index is to hold it open, shown as the stock method, for one
// such call.
//
// A mask takes no lock. The caller (or its parallel leader) holds a lock on the index's table,
// which keeps the index from being dropped. Only the server's own code in that call sees the masks
// and the aliases (alias.h). Both are hidden while a nested statement or a user's function runs
// (user_code.h).
#pragma once

#include "mmrel/pg/versions.h"

namespace mmrel {

// Applies the mask again after an invalidation, which has reloaded the relation's access method
// from the catalog. InvalidOid stands for all relations.
void reapply_masks(Oid relation);

// For an abort: removes the masks of this subtransaction and later ones, before the server closes
// their indexes. After an error with_masks has already removed them, but a backend that exits runs
// no PG_CATCH.
void drop_masks_from(SubTransactionId scope);

enum class MaskedFor : uint8_t {
  // DDL that needs no masks, and may have aliases.
  kNothing,
  // ADD CONSTRAINT ... USING INDEX.
  kConstraint,
  // DDL that may make an existing index a partition of another.
  kPartitions,
  // REFRESH MATERIALIZED VIEW CONCURRENTLY.
  kRefresh,
  // A unique mmhash is shown as a btree, which ON CONFLICT demands. Other mmhashes stay unmasked.
  kExecutor,
};

// Runs `work` with the native indexes of the list masked, and with the masks of outer calls hidden.
void with_masks(const List* indexes, MaskedFor purpose, Work work);
// Whether some call to with_masks has not returned yet.
bool is_in_masked_call();

// The next functions apply to the innermost call of with_masks, unless its masks are hidden.

bool is_masking_for(MaskedFor purpose);
// Whether the call has masks or aliases.
bool has_anything_to_hide();
// Both ignore indexes that are not native.
void add_mask(Oid index);
void mask_indexes_of(Oid table);
// For an index that the call itself drops.
void release_mask(Oid index);
// Needed because the server refuses to rebuild an index that is open.
void release_masks_for_rewrite();

// Calls to hide_masks nest, and each needs an unhide_masks. Outside a masked call both do nothing.

enum class Exit : uint8_t { kReturn, kError };

void hide_masks();
void unhide_masks(Exit exit);
// Lets nested DDL rebuild, alter or drop the indexes of hidden masks. Unhiding opens them again.
void close_hidden_masks();

}  // namespace mmrel
