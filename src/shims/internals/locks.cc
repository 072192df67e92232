#include "mmrel/shims/internals/locks.h"

extern "C" {
#include "storage/predicate.h"
}

namespace mmrel {

// The server reads only these fields of the relation.
void copy_page_locks(Oid database, Oid index, BlockNumber from, BlockNumber to) {
  FormData_pg_class entry = {};
  entry.relkind = RELKIND_INDEX;
  entry.relpersistence = RELPERSISTENCE_PERMANENT;
  RelationData relation = {};
  relation.rd_id = index;
  relation.rd_rel = &entry;
#if PG_VERSION_NUM >= 160000
  relation.rd_locator.dbOid = database;
#else
  relation.rd_node.dbNode = database;
#endif
  PredicateLockPageSplit(&relation, from, to);
}

}  // namespace mmrel
