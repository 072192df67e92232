// What differs between PostgreSQL 15, 16, 17 and 18.
//
// Only this file, pg/version_callbacks.h and the files under shims/ test the version.
#pragma once

#include "mmrel/pg/server.h"

extern "C" {
#include "access/amapi.h"
#include "access/attmap.h"
#include "access/multixact.h"
#include "access/relscan.h"
#include "access/tableam.h"
#include "catalog/index.h"
#include "catalog/namespace.h"
#include "catalog/pg_am.h"
#include "catalog/pg_class.h"
#include "catalog/pg_namespace.h"
#include "catalog/pg_proc.h"
#include "catalog/storage.h"
#include "commands/defrem.h"
#include "commands/event_trigger.h"
#include "commands/explain.h"
#if PG_VERSION_NUM >= 180000
#include "commands/explain_format.h"
#include "commands/explain_state.h"
#endif
#include "commands/tablecmds.h"
#include "commands/vacuum.h"
#include "executor/executor.h"
#include "nodes/nodeFuncs.h"
#include "pgstat.h"
#include "replication/reorderbuffer.h"
#include "storage/bufmgr.h"
#include "storage/lmgr.h"
#include "storage/smgr.h"
#include "storage/standby.h"
#include "tcop/tcopprot.h"
#include "utils/acl.h"
#include "utils/fmgroids.h"
#include "utils/guc.h"
#include "utils/pg_locale.h"
#include "utils/selfuncs.h"
#include "utils/snapmgr.h"
#include "utils/tuplesort.h"
#include "utils/wait_event.h"
}

#if PG_VERSION_NUM < 150000 || PG_VERSION_NUM >= 190000
#error "mmrel needs PostgreSQL 15, 16, 17 or 18"
#endif

namespace mmrel {

// Whether ON CONFLICT, row comparisons and foreign keys refuse any index but a btree.
inline constexpr bool kExecutorInsistsOnBtree = PG_VERSION_NUM < 180000;

// Files

#if PG_VERSION_NUM >= 160000
using Locator = RelFileLocator;
inline const Locator& locator_of(Relation relation) { return relation->rd_locator; }
inline Oid tablespace_of(const Locator& locator) { return locator.spcOid; }
inline Oid database_of(const Locator& locator) { return locator.dbOid; }
inline Oid number_of(const Locator& locator) { return locator.relNumber; }
#else
using Locator = RelFileNode;
inline const Locator& locator_of(Relation relation) { return relation->rd_node; }
inline Oid tablespace_of(const Locator& locator) { return locator.spcNode; }
inline Oid database_of(const Locator& locator) { return locator.dbNode; }
inline Oid number_of(const Locator& locator) { return locator.relNode; }
#endif

// Whether the file goes away if this transaction aborts.
inline bool has_new_file(Relation relation) {
#if PG_VERSION_NUM >= 160000
  const SubTransactionId replaced = relation->rd_firstRelfilelocatorSubid;
#else
  const SubTransactionId replaced = relation->rd_firstRelfilenodeSubid;
#endif
  return relation->rd_createSubid != InvalidSubTransactionId || replaced != InvalidSubTransactionId;
}

// For a file that is not temporary.
inline SMgrRelation open_storage(const Locator& locator) { return smgropen(locator, -1); }

// The path of the file's first segment, allocated in the current memory context.
inline char* path_of(const Locator& locator) {
#if PG_VERSION_NUM >= 180000
  return pstrdup(relpathperm(locator, MAIN_FORKNUM).str);
#else
  return relpathperm(locator, MAIN_FORKNUM);
#endif
}

// Adds a page to the file, and returns it locked. Nobody else may extend the file meanwhile.
inline Buffer extend_file(const Locator& locator, ForkNumber fork, bool permanent) {
#if PG_VERSION_NUM >= 160000
  BufferManagerRelation file = {};
  file.smgr = open_storage(locator);
  file.relpersistence = permanent ? RELPERSISTENCE_PERMANENT : RELPERSISTENCE_UNLOGGED;
  return ExtendBufferedRel(file, fork, nullptr, EB_SKIP_EXTENSION_LOCK | EB_LOCK_FIRST);
#else
  return ReadBufferWithoutRelcache(locator, fork, P_NEW, RBM_ZERO_AND_LOCK, nullptr, permanent);
#endif
}

// Ends a buffer's I/O that an error has interrupted. From 16 on, releasing the buffer does this.
inline void abort_buffer_io() {
#if PG_VERSION_NUM < 160000
  AbortBufferIO();
#endif
}

// Replication

inline Locator locator_at(Oid tablespace, Oid database, Oid number) {
  return {tablespace, database, number};
}

// Waits for the standby's queries that may not see this transaction, or cancels them.
inline void resolve_snapshot_conflict(TransactionId xid, const Locator& locator) {
#if PG_VERSION_NUM >= 160000
  ResolveRecoveryConflictWithSnapshot(xid, false, locator);
#else
  ResolveRecoveryConflictWithSnapshot(xid, locator);
#endif
}

inline ReorderBufferChange* new_change(ReorderBuffer* buffer, const Locator& locator) {
#if PG_VERSION_NUM >= 180000
  ReorderBufferChange* change = ReorderBufferAllocChange(buffer);
#else
  ReorderBufferChange* change = ReorderBufferGetChange(buffer);
#endif
#if PG_VERSION_NUM >= 160000
  change->data.tp.rlocator = locator;
#else
  change->data.tp.relnode = locator;
#endif
  return change;
}

// Gives a change's old or new tuple room for this many bytes after its fixed header.
inline HeapTuple new_decoded_tuple(ReorderBuffer* buffer, auto*& place, size_t size) {
#if PG_VERSION_NUM >= 180000
  return place = ReorderBufferAllocTupleBuf(buffer, size);
#elif PG_VERSION_NUM >= 170000
  return place = ReorderBufferGetTupleBuf(buffer, size);
#else
  place = ReorderBufferGetTupleBuf(buffer, size);
  return &place->tuple;
#endif
}

// Callbacks

#if PG_VERSION_NUM >= 160000
using IndexUpdates = TU_UpdateIndexes;
inline constexpr IndexUpdates kUpdateNoIndex = TU_None;
inline constexpr IndexUpdates kUpdateSummaries = TU_Summarizing;
inline constexpr IndexUpdates kUpdateAllIndexes = TU_All;
#else
using IndexUpdates = bool;
inline constexpr IndexUpdates kUpdateNoIndex = false;
inline constexpr IndexUpdates kUpdateSummaries = true;
inline constexpr IndexUpdates kUpdateAllIndexes = true;
#endif

inline void identify_parallel_scan(ParallelTableScanDescData& scan, Relation relation) {
#if PG_VERSION_NUM >= 180000
  scan.phs_locator = locator_of(relation);
#else
  scan.phs_relid = RelationGetRelid(relation);
#endif
}

inline IndexScanDesc begin_index_scan(Relation relation, Relation index, Snapshot snapshot,
                                      int key_count = 0) {
#if PG_VERSION_NUM >= 180000
  return index_beginscan(relation, index, snapshot, nullptr, key_count, 0);
#else
  return index_beginscan(relation, index, snapshot, key_count, 0);
#endif
}

inline void count_index_search(IndexScanDesc scan) {
  pgstat_count_index_scan(scan->indexRelation);
#if PG_VERSION_NUM >= 180000
  if (scan->instrument != nullptr) scan->instrument->nsearches++;
#endif
}

// Indexes

// Whether an update can add to the summarizing indexes, without adding to the other indexes.
inline constexpr bool kUpdatesSummariesAlone = PG_VERSION_NUM >= 160000;
// Whether btree counts a scan for each element of an IN list.
inline constexpr bool kCountsEachElement = PG_VERSION_NUM < 170000;

inline bool is_summarizing(Relation index) {
#if PG_VERSION_NUM >= 160000
  return index->rd_indam != nullptr && index->rd_indam->amsummarizing;
#else
  return index->rd_rel->relam == BRIN_AM_OID;
#endif
}

inline IndexVacuumInfo vacuum_info([[maybe_unused]] Relation table, Relation index) {
  IndexVacuumInfo info = {};
  info.index = index;
#if PG_VERSION_NUM >= 160000
  info.heaprel = table;
#endif
  return info;
}

inline void rebuild_index(Oid index, char persistence) {
  ReindexParams parameters = {};
#if PG_VERSION_NUM >= 170000
  reindex_index(nullptr, index, true, persistence, &parameters);
#else
  reindex_index(index, true, persistence, &parameters);
#endif
}

// For each column of `parent`, its number in `partition`.
inline AttrMap* map_columns_by_name(Relation partition, Relation parent) {
#if PG_VERSION_NUM >= 160000
  return build_attrmap_by_name(RelationGetDescr(partition), RelationGetDescr(parent), false);
#else
  return build_attrmap_by_name(RelationGetDescr(partition), RelationGetDescr(parent));
#endif
}

inline void define_unbuilt_index(Oid table, IndexStmt* statement) {
#if PG_VERSION_NUM >= 160000
  DefineIndex(table, statement, InvalidOid, InvalidOid, InvalidOid, -1, false, false, false, true,
              true);
#else
  DefineIndex(table, statement, InvalidOid, InvalidOid, InvalidOid, false, false, false, true,
              true);
#endif
}

// The next of a sort's 64-bit integers.
inline std::optional<int64> next_sorted(Tuplesortstate* sort) {
  Datum value = 0;
  bool is_null = false;
#if PG_VERSION_NUM >= 160000
  const bool found = tuplesort_getdatum(sort, true, false, &value, &is_null, nullptr);
#else
  const bool found = tuplesort_getdatum(sort, true, &value, &is_null, nullptr);
#endif
  return found ? std::optional(DatumGetInt64(value)) : std::nullopt;
}

// Columns

#if PG_VERSION_NUM >= 180000
inline const auto& shape_of(TupleDesc descriptor, size_t column) {
  return *TupleDescCompactAttr(descriptor, static_cast<int>(column));
}
inline bool is_packable(const CompactAttribute& shape) { return shape.attispackable; }
inline bool orders_by_bytes(Oid collation) {
  return pg_newlocale_from_collation(collation)->collate_is_c;
}
#else
inline const auto& shape_of(TupleDesc descriptor, size_t column) {
  return *TupleDescAttr(descriptor, column);
}
inline bool is_packable(const FormData_pg_attribute& shape) {
  return shape.attstorage != TYPSTORAGE_PLAIN;
}
inline bool orders_by_bytes(Oid collation) { return lc_collate_is_c(collation); }
#endif

// Locks

#if PG_VERSION_NUM >= 180000
inline bool try_lock_tuple(Relation relation, ItemPointer tid, LOCKMODE mode) {
  return ConditionalLockTuple(relation, tid, mode, false);
}
inline bool has_ended(TransactionId xid) { return ConditionalXactLockTableWait(xid, false); }
#else
inline bool try_lock_tuple(Relation relation, ItemPointer tid, LOCKMODE mode) {
  return ConditionalLockTuple(relation, tid, mode);
}
inline bool has_ended(TransactionId xid) { return ConditionalXactLockTableWait(xid); }
#endif

// Permissions

inline AclResult may_execute(Oid function, Oid user) {
#if PG_VERSION_NUM >= 160000
  return object_aclcheck(ProcedureRelationId, function, user, ACL_EXECUTE);
#else
  return pg_proc_aclcheck(function, user, ACL_EXECUTE);
#endif
}

inline AclResult may_use_schema(Oid schema, Oid user) {
#if PG_VERSION_NUM >= 160000
  return object_aclcheck(NamespaceRelationId, schema, user, ACL_USAGE);
#else
  return pg_namespace_aclcheck(schema, user, ACL_USAGE);
#endif
}

#if PG_VERSION_NUM >= 170000
inline constexpr RangeVarGetRelidCallback kCheckMayRefresh = RangeVarCallbackMaintainsTable;
#else
inline constexpr RangeVarGetRelidCallback kCheckMayRefresh = RangeVarCallbackOwnsTable;
#endif

// As the executor does when it starts.
inline void check_permissions(const PlannedStmt& statement) {
#if PG_VERSION_NUM >= 160000
  ExecCheckPermissions(statement.rtable, statement.permInfos, true);
#else
  ExecCheckRTPerms(statement.rtable, true);
#endif
}

// Statements

inline constexpr bool kHasTransactionTimeout = PG_VERSION_NUM >= 170000;

inline bool are_event_triggers_on() {
#if PG_VERSION_NUM >= 170000
  return IsUnderPostmaster && event_triggers;
#else
  return IsUnderPostmaster;
#endif
}

// Whether ALTER TABLE makes the column's indexes again, from the text of their definitions.
inline bool remakes_indexes(AlterTableType command) {
#if PG_VERSION_NUM >= 170000
  return command == AT_AlterColumnType || command == AT_SetExpression;
#else
  return command == AT_AlterColumnType;
#endif
}

// From 18 on, the range table also has an entry for the grouping.
inline int count_explained_tables(const ExplainState& output) {
#if PG_VERSION_NUM >= 180000
  return output.rtable_size;
#else
  return list_length(output.rtable);
#endif
}

inline bool walk_expression(Node* node, bool (*visit)(Node*, void*), void* context) {
#if PG_VERSION_NUM >= 160000
  return expression_tree_walker_impl(node, visit, context);
#else
  return expression_tree_walker(node, std::bit_cast<bool (*)()>(visit), context);
#endif
}

inline bool walk_query(Query* query, bool (*visit)(Node*, void*), void* context) {
#if PG_VERSION_NUM >= 160000
  return query_tree_walker_impl(query, visit, context, 0);
#else
  return query_tree_walker(query, std::bit_cast<bool (*)()>(visit), context, 0);
#endif
}

inline Node* mutate_expression(Node* node, Node* (*change)(Node*, void*), void* context) {
#if PG_VERSION_NUM >= 160000
  return expression_tree_mutator_impl(node, change, context);
#else
  return expression_tree_mutator(node, std::bit_cast<Node* (*)()>(change), context);
#endif
}

inline Query* mutate_query(Query* query, Node* (*change)(Node*, void*), void* context, int flags) {
#if PG_VERSION_NUM >= 160000
  return query_tree_mutator_impl(query, change, context, flags);
#else
  return query_tree_mutator(query, std::bit_cast<Node* (*)()>(change), context, flags);
#endif
}

inline bool walk_plan_states(PlanState* state, bool (*visit)(PlanState*, void*), void* context) {
#if PG_VERSION_NUM >= 160000
  return planstate_tree_walker_impl(state, visit, context);
#else
  return planstate_tree_walker(state, std::bit_cast<bool (*)()>(visit), context);
#endif
}

// Planning

// The conditions on a window's functions that fail for all later rows of a partition once they
// fail.
inline List* run_conditions_of(const WindowAggPath& window) {
#if PG_VERSION_NUM >= 170000
  return window.runCondition;
#else
  return window.winclause->runCondition;
#endif
}

// What EXPLAIN does with a query if no library has its hook.
#if PG_VERSION_NUM >= 170000
inline constexpr ExplainOneQuery_hook_type kExplainOneQuery = standard_ExplainOneQuery;
#else
inline constexpr ExplainOneQuery_hook_type kExplainOneQuery =
    [](Query* query, int options, IntoClause* into, ExplainState* output, const char* text,
       ParamListInfo parameters, QueryEnvironment* environment) {
      const BufferUsage buffers_before = pgBufferUsage;
      instr_time before;
      instr_time planning;
      INSTR_TIME_SET_CURRENT(before);
      PlannedStmt* plan = pg_plan_query(query, text, options, parameters);
      INSTR_TIME_SET_CURRENT(planning);
      INSTR_TIME_SUBTRACT(planning, before);
      BufferUsage buffers = {};
      BufferUsageAccumDiff(&buffers, &pgBufferUsage, &buffers_before);
      ExplainOnePlan(plan, into, output, text, parameters, environment, &planning,
                     output->buffers ? &buffers : nullptr);
    };
#endif

// The GROUP BY clauses. From 16 on, these omit the keys that other keys or a constant make
// redundant.
inline List* group_clauses(PlannerInfo* root) {
#if PG_VERSION_NUM >= 160000
  return root->processed_groupClause;
#else
  return root->parse->groupClause;
#endif
}

// Before 18, a disabled node shows in the cost.
inline int disabled_nodes([[maybe_unused]] const Path& path) {
#if PG_VERSION_NUM >= 180000
  return path.disabled_nodes;
#else
  return 0;
#endif
}

inline void forget_disabled_nodes([[maybe_unused]] Path& path) {
#if PG_VERSION_NUM >= 180000
  path.disabled_nodes = 0;
#endif
}

inline void inherit_disabled_nodes([[maybe_unused]] Path& path,
                                   [[maybe_unused]] const Path& input) {
#if PG_VERSION_NUM >= 180000
  path.disabled_nodes += input.disabled_nodes;
#endif
}

// Statistics

inline double count_elements([[maybe_unused]] PlannerInfo* root, Node* array) {
#if PG_VERSION_NUM >= 170000
  return estimate_array_length(root, array);
#else
  return estimate_array_length(array);
#endif
}

inline void count_update(Relation relation, bool in_place, [[maybe_unused]] bool to_other_block) {
#if PG_VERSION_NUM >= 160000
  pgstat_count_heap_update(relation, in_place, to_other_block);
#else
  pgstat_count_heap_update(relation, in_place);
#endif
}

inline void report_index_size(Relation index, const IndexBulkDeleteResult& size) {
#if PG_VERSION_NUM >= 180000
  vac_update_relstats(index, size.num_pages, size.num_index_tuples, 0, 0, false,
                      InvalidTransactionId, InvalidMultiXactId, nullptr, nullptr, false);
#else
  vac_update_relstats(index, size.num_pages, size.num_index_tuples, 0, false, InvalidTransactionId,
                      InvalidMultiXactId, nullptr, nullptr, false);
#endif
}

// What VACUUM assumes if it is not given the option TRUNCATE.
inline bool allows_truncation(Relation relation) {
  const auto* options = reinterpret_cast<const StdRdOptions*>(relation->rd_options);
#if PG_VERSION_NUM >= 180000
  return options != nullptr && options->vacuum_truncate_set ? options->vacuum_truncate
                                                            : vacuum_truncate;
#else
  return options == nullptr || options->vacuum_truncate;
#endif
}

inline void report_vacuum(Relation relation, double live_rows, double dead_rows,
                          TransactionId frozen_xid, [[maybe_unused]] TimestampTz start) {
  const BlockNumber pages = RelationGetNumberOfBlocks(relation);
  const bool indexed = RelationGetIndexList(relation) != NIL;
  const auto live = static_cast<PgStat_Counter>(live_rows);
  const auto dead = static_cast<PgStat_Counter>(dead_rows);
#if PG_VERSION_NUM >= 180000
  vac_update_relstats(relation, pages, live_rows, 0, 0, indexed, frozen_xid, GetOldestMultiXactId(),
                      nullptr, nullptr, false);
  pgstat_report_vacuum(RelationGetRelid(relation), false, live, dead, start);
#else
  vac_update_relstats(relation, pages, live_rows, 0, indexed, frozen_xid, GetOldestMultiXactId(),
                      nullptr, nullptr, false);
  pgstat_report_vacuum(RelationGetRelid(relation), false, live, dead);
#endif
}

inline uint32 wait_event([[maybe_unused]] const char* name) {
#if PG_VERSION_NUM >= 170000
  return WaitEventExtensionNew(name);
#else
  return PG_WAIT_EXTENSION;
#endif
}

}  // namespace mmrel
