// Changing the access method of an index.
//
// A cached index that is open, or has a file from this transaction, never looks up its routine
// again. So its relation cache entry is changed directly, and restored if the transaction aborts.
// clang-format off
#include <boost/intrusive/list.hpp>
// clang-format on
#include "mmrel/access/attach.h"
#include "mmrel/shims/statements/shims.h"

extern "C" {
#include "access/table.h"
#include "catalog/dependency.h"
#include "catalog/indexing.h"
#include "catalog/pg_am.h"
#include "utils/syscache.h"
}

namespace mmrel {
namespace {

namespace intrusive = boost::intrusive;

struct CachedMethod {
  Oid method;
  Oid handler;
  IndexAmRoutine routine;
};

// Lives in the cached index's memory context, and leaves `changes` when that context is freed.
struct MethodChange : intrusive::list_base_hook<intrusive::link_mode<intrusive::auto_unlink>> {
  Relation index = nullptr;
  SubTransactionId scope = InvalidSubTransactionId;
  CachedMethod before{};
  MemoryContextCallback on_free{};
};

intrusive::list<MethodChange, intrusive::constant_time_size<false>> changes;

void put_in_cache(Relation index, const CachedMethod& cached) {
  index->rd_rel->relam = cached.method;
  index->rd_amhandler = cached.handler;
  *index->rd_indam = cached.routine;
  forget_entries(index);
}

void remember_cached_method(Relation index) {
  auto* change = make_in<MethodChange>(index->rd_indexcxt);
  change->index = index;
  change->scope = GetCurrentSubTransactionId();
  change->before = {index->rd_rel->relam, index->rd_amhandler, *index->rd_indam};
  change->on_free.func = [](void* freed) { static_cast<MethodChange*>(freed)->unlink(); };
  change->on_free.arg = change;
  MemoryContextRegisterResetCallback(index->rd_indexcxt, &change->on_free);
  changes.push_back(*change);
}

}  // namespace

void undo_method_changes_from(SubTransactionId scope) {
  for (; !changes.empty() && changes.back().scope >= scope; changes.pop_back()) {
    put_in_cache(changes.back().index, changes.back().before);
  }
}

void keep_method_changes() { changes.clear(); }

void set_catalog_method(Oid relation, Oid method) {
  Relation catalog = table_open(RelationRelationId, RowExclusiveLock);
  HeapTuple tuple = SearchSysCacheCopy1(RELOID, ObjectIdGetDatum(relation));
  if (tuple == nullptr) elog(ERROR, "cache lookup failed for relation %u", relation);
  reinterpret_cast<Form_pg_class>(GETSTRUCT(tuple))->relam = method;
  // This lock keeps out the server's in-place updates of the row, such as those of statistics.
  ItemPointerData place = tuple->t_self;
  LockTuple(catalog, &place, ExclusiveLock);
  CatalogTupleUpdate(catalog, &place, tuple);
  UnlockTuple(catalog, &place, ExclusiveLock);
  table_close(catalog, RowExclusiveLock);

  deleteDependencyRecordsForClass(RelationRelationId, relation, AccessMethodRelationId,
                                  DEPENDENCY_NORMAL);
  const ObjectAddress dependent = {RelationRelationId, relation, 0};
  const ObjectAddress referenced = {AccessMethodRelationId, method, 0};
  recordDependencyOn(&dependent, &referenced, DEPENDENCY_NORMAL);
}

void set_index_method(Relation index, Oid method) {
  assert(index->rd_rel->relkind == RELKIND_INDEX && OidIsValid(method));
  assert(CheckRelationLockedByMe(index, AccessExclusiveLock, false));
  set_catalog_method(RelationGetRelid(index), method);
  const Oid handler = GetSysCacheOid1(AMOID, Anum_pg_am_amhandler, ObjectIdGetDatum(method));
  const CachedMethod cached = {method, handler, *GetIndexAmRoutine(handler)};
  remember_cached_method(index);
  put_in_cache(index, cached);
}

}  // namespace mmrel
