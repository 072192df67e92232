// Reading the order of a heap's btrees, for the mmrel table that the heap has been copied to.
#pragma once

#include "mmrel/index/translation.h"
#include "mmrel/pg/versions.h"
#include "mmrel/storage/segment.h"

namespace mmrel {

// Works out where each heap row was copied to. ALTER TABLE does not report that, but it copies rows
// in the order of a scan, so this repeats the scan. The result is only a guess: a wrong guess costs
// a sort, but never gives a wrong order.
void translate_heap(Relation heap, const Segment& copy, Translation& translation);

// Adds the RowId::number of the copy of each row that the index names, in the index's order.
void list_btree(Relation heap, Relation index, const Translation& translation,
                Vector<uint64_t>& rows);

}  // namespace mmrel
