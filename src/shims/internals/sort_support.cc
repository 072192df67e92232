#include "mmrel/shims/internals/sort_support.h"

extern "C" {
#include "access/nbtree.h"
}

namespace mmrel {

// The support function's fn_extra is free for caching the object, because only the index's access
// method calls the function through this FmgrInfo.
ColumnSortSupport* ColumnSortSupport::of(Relation index, size_t column) {
  assert(column < static_cast<size_t>(IndexRelationGetNumberOfKeyAttributes(index)));
  const auto number = static_cast<AttrNumber>(column + 1);
  if (!OidIsValid(index_getprocid(index, number, BTSORTSUPPORT_PROC))) return nullptr;
  FmgrInfo* function = index_getprocinfo(index, number, BTSORTSUPPORT_PROC);
  auto* order = static_cast<ColumnSortSupport*>(function->fn_extra);
  if (order == nullptr || order->in_call_) {
    order = make_in<ColumnSortSupport>(function->fn_mcxt);
    SortSupportData& support = order->support_;
    support.ssup_cxt = function->fn_mcxt;
    support.ssup_collation = index->rd_indcollation[column];
    support.abbreviate = true;
    OidFunctionCall1(function->fn_oid, PointerGetDatum(&support));
    order->compare_ =
        support.abbrev_converter != nullptr ? support.abbrev_full_comparator : support.comparator;
    function->fn_extra = order;
  }
  return order->compare_ != nullptr ? order : nullptr;
}

}  // namespace mmrel
