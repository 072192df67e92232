#include "mmrel/admin/owned_table.h"

#include "mmrel/access/table/method.h"

extern "C" {
#include "access/relation.h"
#include "access/xlog.h"
#include "catalog/objectaddress.h"
#include "utils/lsyscache.h"
}

namespace mmrel {

// Ownership comes first, so that nobody can lock another's table.
Relation open_owned_relation(Oid oid, LOCKMODE mode) {
  if (!owns_relation(oid)) {
    aclcheck_error(ACLCHECK_NOT_OWNER, get_relkind_objtype(get_rel_relkind(oid)),
                   get_rel_name(oid));
  }
  Relation relation = try_relation_open(oid, mode);
  if (relation == nullptr) {
    ereport(ERROR, errcode(ERRCODE_UNDEFINED_TABLE),
            errmsg("relation with OID %u does not exist", oid));
  }
  if (RELATION_IS_OTHER_TEMP(relation)) {
    ereport(ERROR, errcode(ERRCODE_FEATURE_NOT_SUPPORTED),
            errmsg("cannot access temporary tables of other sessions"));
  }
  if (RecoveryInProgress() && !RelationIsPermanent(relation)) {
    ereport(ERROR, errcode(ERRCODE_FEATURE_NOT_SUPPORTED),
            errmsg("cannot read an unlogged table during recovery"));
  }
  return relation;
}

Relation open_owned_table(Oid oid, LOCKMODE mode) {
  Relation relation = open_owned_relation(oid, mode);
  if (!is_mmrel(relation)) {
    ereport(ERROR, errcode(ERRCODE_WRONG_OBJECT_TYPE),
            errmsg("\"%s\" is not an mmrel table", RelationGetRelationName(relation)),
            errhint("The view mmrel.tables lists them."));
  }
  return relation;
}

}  // namespace mmrel
