#include "mmrel/pg/relations.h"

extern "C" {
#include "access/table.h"
#include "catalog/namespace.h"
#include "utils/builtins.h"
#include "utils/fmgroids.h"
#include "utils/guc.h"
#include "utils/lsyscache.h"
#include "utils/syscache.h"
}

namespace mmrel {

Oid lookup_relation_unlocked(const RangeVar* name) {
  if (name->schemaname == nullptr) return RelnameGetRelid(name->relname);
  return get_relname_relid(name->relname, LookupNamespaceNoError(name->schemaname));
}

List* list_indexes_unlocked(Oid table) {
  assert(lock_order::may_take_heavyweight_lock());
  Relation catalog = table_open(IndexRelationId, AccessShareLock);
  ScanKeyData key;
  ScanKeyInit(&key, Anum_pg_index_indrelid, BTEqualStrategyNumber, F_OIDEQ,
              ObjectIdGetDatum(table));
  SysScanDesc scan = systable_beginscan(catalog, IndexIndrelidIndexId, true, nullptr, 1, &key);
  List* indexes = NIL;
  while (HeapTuple tuple = systable_getnext(scan)) {
    const auto* index = reinterpret_cast<Form_pg_index>(GETSTRUCT(tuple));
    if (index->indislive) indexes = lappend_oid(indexes, index->indexrelid);
  }
  systable_endscan(scan);
  table_close(catalog, AccessShareLock);
  return indexes;
}

Oid method_of(Oid relation) {
  return GetSysCacheOid1(RELOID, Anum_pg_class_relam, ObjectIdGetDatum(relation));
}

void with_rights_of_owner(Relation relation, Work work) {
  assert(lock_order::may_take_heavyweight_lock());
  Oid user = InvalidOid;
  int security = 0;
  GetUserIdAndSecContext(&user, &security);
  SetUserIdAndSecContext(relation->rd_rel->relowner, security | SECURITY_RESTRICTED_OPERATION);
  const int settings = NewGUCNestLevel();
  work();
  AtEOXact_GUC(false, settings);
  SetUserIdAndSecContext(user, security);
}

void as_owner_of(Relation relation, Work work) {
  with_rights_of_owner(relation, [&] {
    const char* schema = quote_identifier(get_namespace_name(RelationGetNamespace(relation)));
    set_config_option("search_path", psprintf("%s, \"$user\", public, pg_temp", schema),
                      PGC_USERSET, PGC_S_SESSION, GUC_ACTION_SAVE, true, 0, false);
    work();
  });
}

}  // namespace mmrel
