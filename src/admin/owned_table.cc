#include "mmrel/admin/owned_table.h"

#include "mmrel/access/table/method.h"

extern "C" {
#include "access/relation.h"
#include "access/xlog.h"
#include "catalog/objectaddress.h"
#include "utils/syscache.h"
}

namespace mmrel {
namespace {

[[noreturn]] void fail_missing(Oid oid) {
  ereport(ERROR, errcode(ERRCODE_UNDEFINED_TABLE),
          errmsg("relation with OID %u does not exist", oid));
}

void require_ownership(Oid oid) {
  HeapTuple tuple = SearchSysCache1(RELOID, ObjectIdGetDatum(oid));
  if (tuple == nullptr) fail_missing(oid);
  const auto* form = reinterpret_cast<Form_pg_class>(GETSTRUCT(tuple));
  if (!has_privs_of_role(GetUserId(), form->relowner)) {
    aclcheck_error(ACLCHECK_NOT_OWNER, get_relkind_objtype(form->relkind), NameStr(form->relname));
  }
  ReleaseSysCache(tuple);
}

}  // namespace

// Ownership is checked before locking, so that nobody can lock another user's table.
Relation open_owned_relation(Oid oid, LOCKMODE mode) {
  assert(mode != NoLock);
  require_ownership(oid);
  Relation relation = try_relation_open(oid, mode);
  if (relation == nullptr) fail_missing(oid);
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
