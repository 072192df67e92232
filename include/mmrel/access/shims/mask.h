// Where the server insists on one of its own methods, it only reads the catalog and the operator
// classes. To mask a native index is to hold it open, shown as that method, for one such call.
//
// A mask takes no lock. Whoever adds one holds a lock on the index's table, which keeps the index
// from being dropped. Only the server's own code in that call sees the masks, and its aliases: they
// are hidden while a nested statement or a user's function runs (user_code.h).
#pragma once

#include "mmrel/pg/versions.h"

namespace mmrel {

void install_masks();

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

// Runs `work` with those of the listed indexes masked that are native, and with the masks of outer
// calls hidden.
void with_masks(const List* indexes, MaskedFor purpose, Work work);
// Whether some call to with_masks has not returned yet.
bool is_in_masked_call();

// These concern the innermost call, unless it is hidden.

bool is_masking_for(MaskedFor purpose);
// Whether it has masks or aliases.
bool has_anything_to_hide();
// Both do nothing about indexes that are not native.
void add_mask(Oid index);
void mask_indexes_of(Oid table);
// For an index that the call itself drops.
void release_mask(Oid index);
// The server rebuilds no index that is open.
void release_masks_for_rewrite();

// Hiding nests, and does nothing outside a masked call.

enum class Exit : uint8_t { kReturn, kError };

void hide_masks();
void unhide_masks(Exit exit);
// Lets nested DDL rebuild, alter or drop the indexes of hidden masks. Unhiding opens them again.
void close_hidden_masks();

}  // namespace mmrel
