#include "mmrel/worker/discovery.h"

#include "mmrel/table/open.h"

extern "C" {
#include "access/genam.h"
#include "access/relation.h"
#include "access/table.h"
#include "catalog/pg_database.h"
#include "commands/defrem.h"
}

namespace mmrel {
namespace {

// The OIDs of a catalog's rows for which wanted(row) holds. The list outlives the transaction.
template <typename Form, typename Wanted>
List* list_rows(Oid catalog, Wanted wanted) {
  List* oids = NIL;
  Relation relation = table_open(catalog, AccessShareLock);
  SysScanDesc scan = systable_beginscan(relation, InvalidOid, false, nullptr, 0, nullptr);
  while (HeapTuple tuple = systable_getnext(scan)) {
    const auto& row = *reinterpret_cast<Form*>(GETSTRUCT(tuple));
    if (!wanted(row)) continue;
    MemoryContext outer = MemoryContextSwitchTo(TopMemoryContext);
    oids = lappend_oid(oids, row.oid);
    MemoryContextSwitchTo(outer);
  }
  systable_endscan(scan);
  table_close(relation, AccessShareLock);
  return oids;
}

List* list_tables() {
  const Oid mmrel = get_table_am_oid("mmrel", true);
  if (!OidIsValid(mmrel)) return NIL;
  return list_rows<FormData_pg_class>(RelationRelationId, [&](const FormData_pg_class& row) {
    return row.relam == mmrel && RELKIND_HAS_STORAGE(row.relkind) &&
           row.relpersistence != RELPERSISTENCE_TEMP;
  });
}

// A table that DDL has locked is skipped. Its first user will register it.
void register_if_unlocked(Oid oid) {
  if (!ConditionalLockRelationOid(oid, AccessShareLock)) return;
  Relation relation = try_relation_open(oid, NoLock);
  if (relation == nullptr) return;
  if (relation->rd_rel->relam == get_table_am_oid("mmrel", true)) register_table(relation);
  relation_close(relation, NoLock);
}

}  // namespace

void TableDiscovery::advance() {
  if (!std::exchange(started_, true)) {
    try_in_transaction([&] {
      databases_ =
          list_rows<FormData_pg_database>(DatabaseRelationId, [](const FormData_pg_database& row) {
            return row.datallowconn && !row.datistemplate && row.datconnlimit >= -1;
          });
    });
  }
  if (!worker_.is_running() && databases_ != NIL &&
      worker_.start("mmrel survey", "mmrel_run_survey",
                    ObjectIdGetDatum(linitial_oid(databases_)))) {
    databases_ = list_delete_first(databases_);
  }
}

extern "C" PGDLLEXPORT void mmrel_run_survey(Datum database) {
  initialize_worker(DatumGetObjectId(database));

  List* tables = NIL;
  try_in_transaction([&] { tables = list_tables(); });
  for (const Oid oid : Members<Oid>(tables)) try_in_transaction([&] { register_if_unlocked(oid); });
}

}  // namespace mmrel
