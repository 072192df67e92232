#include "mmrel/access/mmhash/reader.h"

extern "C" {
#include "access/hash.h"
#include "utils/lsyscache.h"
}

namespace mmrel {

HashReader::HashReader(Relation index, RowIndex& of, MemoryContext context)
    : entries(of),
      key(context),
      index_(index),
      context_(context),
      scratch_(new_context(context, "mmhash keys")),
      size_(IndexRelationGetNumberOfKeyAttributes(index)) {
  assert(!entries.is_tree());
  for (size_t column = 0; column < size_; column++) {
    functions_[column] =
        index_getprocinfo(index, static_cast<AttrNumber>(column + 1), HASHSTANDARD_PROC);
  }
}

Oid HashReader::family(size_t column) const {
  return get_opclass_family(
      get_index_column_opclass(RelationGetRelid(index_), static_cast<int>(column + 1)));
}

HashCode HashReader::code_of(const Datum* keys, const bool* nulls) const {
  CodeBuilder builder;
  for (size_t column = 0; column < size_; column++) {
    builder.add(nulls[column] ? 0 : hash(column, functions_[column], keys[column]));
  }
  return builder.code();
}

bool HashReader::has_key(const Datum* keys, const bool* nulls) {
  assert(!lock_order::holds_latch());
  if (equalities_ == nullptr) {
    auto* equalities = array_in<FmgrInfo>(context_, size_);
    for (size_t column = 0; column < size_; column++) {
      const Oid type = index_->rd_opcintype[column];
      const Oid equality = get_opfamily_member(family(column), type, type, HTEqualStrategyNumber);
      if (!OidIsValid(equality)) {
        ereport(ERROR, errcode(ERRCODE_UNDEFINED_FUNCTION),
                errmsg("missing equality operator for attribute %zu of index \"%s\"", column + 1,
                       RelationGetRelationName(index_)));
      }
      fmgr_info_cxt(get_opcode(equality), &equalities[column], context_);
    }
    equalities_ = equalities;
  }

  for (size_t column = 0; column < size_; column++) {
    if (key[column].is_null() != nulls[column]) return false;
    if (!nulls[column] &&
        !DatumGetBool(FunctionCall2Coll(&equalities_[column], index_->rd_indcollation[column],
                                        key.datum(column), keys[column]))) {
      return false;
    }
  }
  return true;
}

}  // namespace mmrel
