// Files that are of another access method than their relation.
//
// Tools such as pg_repack and pg_squeeze swap files by changing pg_class, and call no hook. But
// each change to a catalog leaves an invalidation message. So before a transaction that has such
// messages commits, the first page is read of each relation that it has given another file or
// method.
#include "mmrel/access/shims/alias.h"
#include "mmrel/access/shims/shims.h"
#include "mmrel/access/table/method.h"
#include "mmrel/pg/relations.h"
#include "mmrel/recovery/table_file.h"
#include "mmrel/txn/registry.h"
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
  kUnknown,        // the file is missing or damaged, which is for its readers to report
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
FirstPage examine(Buffer buffer) {
  LockBuffer(buffer, BUFFER_LOCK_SHARE);
  const FirstPage page = kind_of_page(buffer);
  UnlockReleaseBuffer(buffer);
  return page;
}

// Only the relation cache leads to a backend's own buffers.
FirstPage first_page_of_temporary(Oid oid) {
  Relation relation = RelationIdGetRelation(oid);
  if (relation == nullptr) return FirstPage::kUnknown;
  FirstPage page = FirstPage::kUnknown;
  if (!RELATION_IS_OTHER_TEMP(relation) && smgrexists(RelationGetSmgr(relation), MAIN_FORKNUM)) {
    page = smgrnblocks(RelationGetSmgr(relation), MAIN_FORKNUM) == 0
               ? FirstPage::kNone
               : examine(ReadBuffer(relation, 0));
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
  return examine(ReadBufferWithoutRelcache(locator, MAIN_FORKNUM, 0, RBM_NORMAL, nullptr,
                                           form.relpersistence == RELPERSISTENCE_PERMANENT));
}

// Each of the server's own indexes has a first page from its build on. A native one may have none.
bool is_built_stock_index(const FormData_pg_class& form) {
  if (form.relkind != RELKIND_INDEX || form.relam >= FirstNormalObjectId) return false;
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
  // mmrel leaves the pages of a temporary file blank, so the other methods can come to no harm from
  // one.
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

// Calls visit(tuple) for the rows of pg_class that a snapshot sees: a relation's, or all.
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

// Whether this transaction found the relation with the same file and method.
bool is_as_before(const FormData_pg_class& form) {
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

// If the index has taken over another's file, that one's entries in memory go. Nobody would add to
// them any more, nor free them.
void free_entries_of_former_owner(const FormData_pg_class& index) {
  Relation relation = RelationIdGetRelation(IndexGetRelation(index.oid, false));
  if (relation == nullptr) return;
  const FileKey file = FileKey::of(relation);
  RelationClose(relation);
  Table* table = pin_any_table(file);
  if (table == nullptr) return;
  Oid former = InvalidOid;
  IndexSerial serial{};
  table->for_each_index([&](const TableIndex& entries) {
    if (entries.key.file != index.relfilenode || entries.key.oid == index.oid) return;
    former = entries.key.oid;
    serial = entries.serial;
  });
  unpin_table(*table);
  if (!OidIsValid(former)) return;

  // A plain UPDATE of pg_class has not kept their readers out.
  if (const Oid its_table = IndexGetRelation(former, true); OidIsValid(its_table))
    LockRelationOid(its_table, AccessExclusiveLock);
  free_index_at(Ending::kCommit, file, former, serial);
  if (!file.is_temporary()) log_notice(News::kIndexGone, file.locator(), former);
}

void check_file(HeapTuple tuple, Oid mmrel) {
  const FormData_pg_class& form = class_form_of(tuple);
  // Some catalogs name no file here.
  if (!is_uncommitted(tuple) || !RELKIND_HAS_STORAGE(form.relkind) ||
      !OidIsValid(form.relfilenode) || is_as_before(form)) {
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

// InvalidOid among them stands for all.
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

void check_files(XactEvent event, void* /*argument*/) {
  if ((event != XACT_EVENT_PRE_COMMIT && event != XACT_EVENT_PRE_PREPARE) ||
      !TransactionIdIsValid(GetTopTransactionIdIfAny())) {
    return;
  }
  const List* relations = invalidated_relations();
  if (relations == NIL || !OidIsValid(MyDatabaseId)) return;
  CommandCounterIncrement();
  const Oid mmrel = get_table_am_oid("mmrel", true);
  if (!OidIsValid(mmrel)) return;
  for (const Oid relation : Members<Oid>(relations))
    for_each_class_row(relation, SnapshotSelf, [&](HeapTuple tuple) { check_file(tuple, mmrel); });
}

}  // namespace

void install_file_check() { RegisterXactCallback(check_files, nullptr); }

FormData_pg_class latest_form_of(Oid relation) {
  FormData_pg_class form = {};
  for_each_class_row(relation, SnapshotSelf,
                     [&](HeapTuple tuple) { memcpy(&form, GETSTRUCT(tuple), CLASS_TUPLE_SIZE); });
  return form;
}

void adopt_file_if_of(Oid method, Relation table) {
  const bool to_heap = is_mmrel(table) && method == HEAP_TABLE_AM_OID;
  if (!to_heap && method != get_table_am_oid("mmrel", true)) return;
  if (first_page_of(*table->rd_rel) != (to_heap ? FirstPage::kOfHeap : FirstPage::kOfMmrelTable))
    return;

  free_table_at(to_heap ? Ending::kCommit : Ending::kAbort, FileKey::of(table));
  set_catalog_method(RelationGetRelid(table), method);
  // Our own hook then changes the methods of the indexes.
  InvokeObjectPostAlterHook(RelationRelationId, RelationGetRelid(table), 0);
  CommandCounterIncrement();
  for (const Oid index : Members<Oid>(RelationGetIndexList(table))) {
    rebuild_index(index, table->rd_rel->relpersistence);
    CommandCounterIncrement();
  }
}

}  // namespace mmrel
