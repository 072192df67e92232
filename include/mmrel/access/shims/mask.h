// Where the server insists on btree, it only reads the catalog and the operator classes. To mask a
// ttree index is to hold it open, with its access method shown as btree, for one such call.
#pragma once

#include "mmrel/pg/versions.h"

namespace mmrel {

void install_masks();

// A masked index is in use, so it cannot be rebuilt. A statement that rewrites the table either
// needs its masks no longer, or rebuilds no index.
enum class OnRewrite : uint8_t { kKeep, kRelease };

// Runs `work` with those of the listed indexes masked that are ttrees. Calls may nest.
void with_masks(const List* indexes, OnRewrite on_rewrite, Work work);

// For an index that a masked ALTER TABLE makes again, and may go on to adopt for a constraint.
void extend_masks(Oid index);
// For an index that the masked call itself drops.
void release_mask(Oid index);
void release_masks_for_rewrite();

}  // namespace mmrel
