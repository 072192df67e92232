// Where the server insists on one of its own methods, it only reads the catalog and the operator
// classes. To mask a native index is to hold it open, shown as that method, for one such call.
#pragma once

#include "mmrel/pg/versions.h"

namespace mmrel {

void install_masks();

enum class MaskedFor : uint8_t {
  // These masks are released before a rewrite, since the server rebuilds no index that is open.
  kDdl,
  // REFRESH MATERIALIZED VIEW CONCURRENTLY. They outlast the transient table that it makes.
  kRefresh,
  // A unique mmhash is shown as a btree, which ON CONFLICT demands. Other mmhashes stay unmasked.
  kExecutor,
};

// Runs `work` with those of the listed indexes masked that are native. Calls may nest.
void with_masks(const List* indexes, MaskedFor purpose, Work work);

// For an index that a masked ALTER TABLE makes again, and may go on to adopt for a constraint.
void extend_masks(Oid index);
// For an index that the masked call itself drops.
void release_mask(Oid index);
void release_masks_for_rewrite();

}  // namespace mmrel
