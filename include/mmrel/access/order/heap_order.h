// The order of a heap's btrees, for the mmrel table that it has been copied to.
#pragma once

#include "mmrel/index/translation.h"
#include "mmrel/pg/versions.h"
#include "mmrel/storage/segment.h"

namespace mmrel {

// ALTER TABLE does not say where a row came from, but it copies them in the order of a scan. So
// this makes the same scan. The result is only a guess, which may cost a sort but not a wrong
// order.
void translate_heap(Relation heap, const Segment& copy, Translation& translation);

// Adds the RowId::number of the copy of each row that the index names, in the index's order.
void list_btree(Relation heap, Relation index, const Translation& translation,
                Vector<uint64_t>& rows);

}  // namespace mmrel
