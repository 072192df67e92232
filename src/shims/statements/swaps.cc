// Detects files that belong to another access method than their relation's.
//
// Tools such as pg_repack and pg_squeeze swap files by changing pg_class, and call no hook. But
// each change to a catalog leaves an invalidation message. So before a transaction with such
// messages commits, this reads the first page of each relation whose file or method the transaction
// has changed.
#include "mmrel/access/table/method.h"
#include "mmrel/pg/relations.h"
#include "mmrel/recovery/table_file.h"
#include "mmrel/shims/statements/alias.h"
#include "mmrel/shims/statements/shims.h"
#include "mmrel/table/registry.h"
#include "mmrel/txn/transaction.h"

extern "C" {
#include "access/table.h"
#include "catalog/objectaccess.h"
#include "storage/sinval.h"
#include "utils/fmgroids.h"
#include "utils/lsyscache.h"
#include "utils/syscache.h"
}

namespace mmrel {
namespace {

enum class FirstPage : uint8_t {
  kNone,  // the file is empty, or the page was never written
  kOfMmrelTable,
  kOfNativeIndex,
  kOfHeap,
  kOfOtherMethod,  // it has a special space, as the pages of indexes and sequences do
  kUnknown,        // the file is missing or damaged, which its readers will report
};

FirstPage kind_of_page(Buffer buffer) {
  const auto* header = reinterpret_cast<const PageHeaderData*>(BufferGetPage(buffer));
  if (header->pd_upper == 0) return FirstPage::kNone;
  if (header->pd_special != BLCKSZ) return FirstPage::kOfOtherMethod;
  if (is_heap_page(buffer)) return FirstPage::kOfHeap;
  const Bytes contents = contents_of(buffer);
  if (contents.size() < sizeof(PageHead)) return FirstPage::kUnknown;
  const auto head = load_unaligned<PageHead>(contents.data());
  if (head.magic != kFileMagic) return FirstPage::kUnknown;
  return head.kind == PageKind::kRoot ? FirstPage::kOfMmrelTable : FirstPage::kOfNativeIndex;
}

// Releases the buffer.
FirstPage classify_and_release(Buffer buffer) {
  LockBuffer(buffer, BUFFER_LOCK_SHARE);
  const FirstPage page = kind_of_page(buffer);
  UnlockReleaseBuffer(buffer);
  return page;
}

// A temporary relation's local buffers can be reached only through the relation cache.
FirstPage first_page_of_temporary(Oid oid) {
  Relation relation = RelationIdGetRelation(oid);
  if (relation == nullptr) return FirstPage::kUnknown;
  FirstPage page = FirstPage::kUnknown;
  if (!RELATION_IS_OTHER_TEMP(relation) && smgrexists(RelationGetSmgr(relation), MAIN_FORKNUM)) {
    page = smgrnblocks(RelationGetSmgr(relation), MAIN_FORKNUM) == 0
               ? FirstPage::kNone
               : classify_and_release(ReadBuffer(relation, 0));
  }
  RelationClose(relation);
  return page;
}

FirstPage first_page_of(const FormData_pg_class& form) {
  if (form.relpersistence == RELPERSISTENCE_TEMP) return first_page_of_temporary(form.oid);
  const Oid tablespace = OidIsValid(form.reltablespace) ? form.reltablespace : MyDatabaseTableSpace;
  const Locator locator = locator_at(tablespace, MyDatabaseId, form.relfilenode);
  if (!smgrexists(open_storage(locator), MAIN_FORKNUM)) return FirstPage::kUnknown;
  if (smgrnblocks(open_storage(locator), MAIN_FORKNUM) == 0) return FirstPage::kNone;
  return classify_and_release(
      ReadBufferWithoutRelcache(locator, MAIN_FORKNUM, 0, RBM_NORMAL, nullptr,
                                form.relpersistence == RELPERSISTENCE_PERMANENT));
}

// A stock index has a first page once it is built, whereas a native index may have none.
bool is_built_stock_index(const FormData_pg_class& form) {
  if (form.relkind != RELKIND_INDEX || form.relam >= FirstGenbkiObjectId) return false;
  HeapTuple tuple = SearchSysCache1(INDEXRELID, ObjectIdGetDatum(form.oid));
  if (tuple == nullptr) return false;
  const bool built = reinterpret_cast<Form_pg_index>(GETSTRUCT(tuple))->indisready;
  ReleaseSysCache(tuple);
  return built;
}

bool is_native_index(const FormData_pg_class& form) {
  return OidIsValid(form.relam) && std::ranges::any_of(kNativeMethods, [&](const auto* method) {
           return form.relam == oid_of(*method);
         });
}

bool has_fitting_file(const FormData_pg_class& form, Oid mmrel) {
  const bool is_table = form.relam == mmrel;
  const bool is_native = is_native_index(form);
  // mmrel leaves the pages of a temporary file blank, so such a file cannot harm another method.
  const bool is_temporary = form.relpersistence == RELPERSISTENCE_TEMP;
  if (is_temporary && !is_table && !is_native) return true;
  switch (first_page_of(form)) {
    case FirstPage::kNone:
      return is_temporary || (!is_table && !is_built_stock_index(form));
    case FirstPage::kOfMmrelTable:
      return is_table;
    case FirstPage::kOfNativeIndex:
      return is_native;
    case FirstPage::kOfHeap:
    case FirstPage::kOfOtherMethod:
      return !is_table && !is_native;
    case FirstPage::kUnknown:
      break;
  }
  return true;
}

// Calls visit(tuple) for one relation's rows in pg_class that the snapshot sees. InvalidOid stands
// for all relations.
template <typename Visit>
void for_each_class_row(Oid relation, Snapshot snapshot, Visit visit) {
  Relation catalog = table_open(RelationRelationId, AccessShareLock);
  ScanKeyData key;
  ScanKeyInit(&key, Anum_pg_class_oid, BTEqualStrategyNumber, F_OIDEQ, ObjectIdGetDatum(relation));
  const bool is_one = OidIsValid(relation);
  SysScanDesc scan =
      systable_beginscan(catalog, ClassOidIndexId, is_one, snapshot, is_one ? 1 : 0, &key);
  while (HeapTuple tuple = systable_getnext(scan)) visit(tuple);
  systable_endscan(scan);
  table_close(catalog, AccessShareLock);
}

const FormData_pg_class& class_form_of(HeapTuple tuple) {
  return *reinterpret_cast<Form_pg_class>(GETSTRUCT(tuple));
}

// Whether the relation had the same file and method before this transaction changed its row.
bool is_file_unchanged(const FormData_pg_class& form) {
  bool same = false;
  for_each_class_row(form.oid, SnapshotAny, [&](HeapTuple tuple) {
    if (is_uncommitted(tuple) ||
        !TransactionIdIsCurrentTransactionId(HeapTupleHeaderGetUpdateXid(tuple->t_data))) {
      return;
    }
    const FormData_pg_class& before = class_form_of(tuple);
    same = before.relfilenode == form.relfilenode && before.reltablespace == form.reltablespace &&
           before.relam == form.relam;
  });
  return same;
}

// If the index has taken over another index's file, frees the other index's entries in memory.
// Nothing would maintain or free them otherwise.
void free_entries_of_former_owner(const FormData_pg_class& index) {
  assert(OidIsValid(index.relfilenode));
  Relation relation = RelationIdGetRelation(IndexGetRelation(index.oid, false));
  if (relation == nullptr) return;
  const FileKey file = FileKey::of(relation);
  RelationClose(relation);
  Table* table = pin_any_table(file);
  if (table == nullptr) return;
  Oid former = InvalidOid;
  IndexSerial serial{};
  table->indexes.for_each([&](const TableIndex& entries) {
    if (entries.key.file != index.relfilenode || entries.key.oid == index.oid) return;
    former = entries.key.oid;
    serial = entries.serial;
  });
  unpin_table(*table);
  if (!OidIsValid(former)) return;

  // A plain UPDATE of pg_class took no lock that keeps out readers of those entries.
  if (const Oid former_table = IndexGetRelation(former, true); OidIsValid(former_table))
    LockRelationOid(former_table, AccessExclusiveLock);
  free_index_at(XactEnd::kCommit, file, former, serial);
  if (!file.is_temporary()) log_notice(NoticeKind::kIndexGone, file.locator(), former);
}

void check_file(HeapTuple tuple, Oid mmrel) {
  const FormData_pg_class& form = class_form_of(tuple);
  // Mapped catalogs have no relfilenode in pg_class.
  if (!is_uncommitted(tuple) || !RELKIND_HAS_STORAGE(form.relkind) ||
      !OidIsValid(form.relfilenode) || is_file_unchanged(form)) {
    return;
  }
  if (has_fitting_file(form, mmrel)) {
    if (is_native_index(form)) free_entries_of_former_owner(form);
    return;
  }
  ereport(ERROR, errcode(ERRCODE_OBJECT_NOT_IN_PREREQUISITE_STATE),
          errmsg("relation \"%s\" cannot be left with a file of another access method",
                 NameStr(form.relname)),
          errdetail("This transaction changed its file or its method in pg_class, and its "
                    "contents could no longer be read."),
          errhint("Swap files only between relations of the same access method. To change a "
                  "table's method, use ALTER TABLE ... SET ACCESS METHOD."));
}

// The relations that this transaction has invalidated. InvalidOid in the list stands for all.
List* invalidated_relations() {
  SharedInvalidationMessage* messages = nullptr;
  bool concerns_init_file = false;
  const int count = xactGetCommittedInvalidationMessages(&messages, &concerns_init_file);
  List* relations = NIL;
  for (const SharedInvalidationMessage& message : std::span(messages, count)) {
    if (message.id == SHAREDINVALRELCACHE_ID) relations = lappend_oid(relations, message.rc.relId);
  }
  list_sort(relations, list_oid_cmp);
  list_deduplicate_oid(relations);
  return relations;
}

}  // namespace

void refuse_swapped_files() {
  assert(IsTransactionState() && lock_order::may_take_heavyweight_lock());
  if (!TransactionIdIsValid(GetTopTransactionIdIfAny())) return;
  const List* relations = invalidated_relations();
  if (relations == NIL || !OidIsValid(MyDatabaseId)) return;
  CommandCounterIncrement();
  const Oid mmrel = get_table_am_oid("mmrel", true);
  if (!OidIsValid(mmrel)) return;
  for (const Oid relation : Members<Oid>(relations))
    for_each_class_row(relation, SnapshotSelf, [&](HeapTuple tuple) { check_file(tuple, mmrel); });
}

FormData_pg_class latest_form_of(Oid relation) {
  FormData_pg_class form = {};
  for_each_class_row(relation, SnapshotSelf,
                     [&](HeapTuple tuple) { memcpy(&form, GETSTRUCT(tuple), CLASS_TUPLE_SIZE); });
  return form;
}

void adopt_swapped_file(Oid method, Relation table) {
  assert(CheckRelationLockedByMe(table, AccessExclusiveLock, false));
  const bool to_heap = is_mmrel(table) && method == HEAP_TABLE_AM_OID;
  if (!to_heap && method != get_table_am_oid("mmrel", true)) return;
  if (first_page_of(*table->rd_rel) != (to_heap ? FirstPage::kOfHeap : FirstPage::kOfMmrelTable))
    return;

  free_table_at(to_heap ? XactEnd::kCommit : XactEnd::kAbort, FileKey::of(table));
  set_catalog_method(RelationGetRelid(table), method);
  // mmrel's object access hook then changes the methods of the indexes.
  InvokeObjectPostAlterHook(RelationRelationId, RelationGetRelid(table), 0);
  CommandCounterIncrement();
  for (const Oid index : Members<Oid>(RelationGetIndexList(table))) {
    rebuild_index(index, table->rd_rel->relpersistence);
    CommandCounterIncrement();
  }
}

}  // namespace mmrel
