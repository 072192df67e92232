#include "mmrel/access/order/save.h"

#include "mmrel/access/index/build.h"
#include "mmrel/access/index/catch_up.h"
#include "mmrel/access/index/computed.h"
#include "mmrel/access/index/entries_lock.h"
#include "mmrel/access/index/native.h"
#include "mmrel/access/order/order_spool.h"
#include "mmrel/access/ttree/key_order.h"
#include "mmrel/pg/default_settings.h"
#include "mmrel/pg/settings.h"
#include "mmrel/pg/test_points.h"
#include "mmrel/recovery/pass.h"
#include "mmrel/table/open.h"
#include "mmrel/table/registry.h"

extern "C" {
#include "catalog/pg_collation.h"
#include "common/hashfn.h"
#include "storage/lmgr.h"
#include "utils/builtins.h"
#include "utils/fmgroids.h"
}

namespace mmrel {
namespace {

// Raise these with any change to how a key becomes a prefix or a hash code.
constexpr int kKeyCodeVersion = 1;
constexpr int kNormalizedKeyVersion = 2;

bool saves_dictionary(Relation index) { return is_ttree(index) && has_pivots(index); }

// The version that the system's library reports now. Empty for a collation that has no versions.
const char* version_of_collation(Oid collation) {
  const bool is_default = collation == DEFAULT_COLLATION_OID;
  FmgrInfo function;
  fmgr_info(is_default ? F_PG_DATABASE_COLLATION_ACTUAL_VERSION : F_PG_COLLATION_ACTUAL_VERSION,
            &function);
  auto* call = static_cast<FunctionCallInfo>(palloc0(SizeForFunctionCallInfo(1)));
  InitFunctionCallInfoData(*call, &function, 1, InvalidOid, nullptr, nullptr);
  call->args[0].value = ObjectIdGetDatum(is_default ? MyDatabaseId : collation);
  const Datum version = FunctionCallInvoke(call);
  return call->isnull ? "" : TextDatumGetCString(version);
}

// Hashes all that the codes and their order depend on. That includes the server's major version,
// with which its abbreviated keys may change.
uint64_t environment_hash_of(Relation index) {
  char* text =
      psprintf("%s %d %d", native_method_of(index)->name, kKeyCodeVersion, PG_MAJORVERSION_NUM);
  for (const Oid collation :
       std::span(index->rd_indcollation, IndexRelationGetNumberOfKeyAttributes(index))) {
    if (OidIsValid(collation))
      text = psprintf("%s, %u %s", text, collation, version_of_collation(collation));
  }
  // A locale such as C.UTF-8 has no version, but its weights have changed with the library's.
  if (saves_dictionary(index)) {
    const char* library = LibcWeights::library_version();
    text = psprintf("%s, normalized keys %d %s", text, kNormalizedKeyVersion,
                    library != nullptr ? library : "");
  }
  return hash_bytes_extended(reinterpret_cast<const unsigned char*>(text),
                             static_cast<int>(strlen(text)), 0);
}

// The order covers the rows of the log batches before `root.sequence`. Their transactions have
// ended, so those rows all had their entries before the listing began.
void write_current_order(Relation relation, Relation index, Table& table, RowIndex& entries) {
  start_writing(relation, table);
  OrderRoot root = {};
  root.sequence = first_unfinished_batch(TableFile::of(relation), table);
  reach(TestPoint::kOrderBegun);
  root.environment_hash = environment_hash_of(index);
  if (const KeySet* stored = entries.stored()) root.key_set = stored->shape().id;
  const NativeMethod& method = *native_method_of(index);
  OrderSpool spool;
  method.list_in_order({relation, index, entries}, spool);
  root.entries = spool.entry_count();
  root.chained_entries =
      static_cast<uint32_t>(std::min<size_t>(method.count_for_reserve(entries), UINT32_MAX));
  // The dictionary is saved after the listing, so it has all that the entries depend on.
  Vector<std::byte> dictionary(memory_in(CurrentMemoryContext));
  if (saves_dictionary(index)) entries.dictionary().save(dictionary);
  root.dictionary_size = static_cast<uint32_t>(dictionary.size());
  root.size = spool.finish({dictionary.data(), dictionary.size()});
  // A standby has to remove the dead rows that the order lacks before it sees the order.
  table.standbys.announce(NoticeKind::kSorted);
  write_order(TableFile::of(index), table.file_id(), root, spool);
  spool.release();
}

}  // namespace

// Nothing is saved while the table or the index has a new file. If an abort took that file back,
// the other file could be left with an order of rows that never existed.
void save_order(Relation relation, Relation index) {
  assert(CheckRelationLockedByMe(relation, AccessShareLock, true));
  assert(CheckRelationLockedByMe(index, AccessShareLock, true));
  Table* table = find_table(FileKey::of(relation));
  if (table == nullptr || !table->is_visible_to_all || has_new_file(index) ||
      !index->rd_index->indisvalid)
    return;
  TableIndex* shared = table->indexes.find_built(IndexKey::of(index));
  if (shared == nullptr || shared->is_partly_loaded) return;
  if (is_computed_without_key_set(index, shared->entries.stored())) return;
  catch_up(index, *shared);

  with_entries_locked(index, *table, [&] {
    SaveSchedule& schedule = shared->save_schedule;
    const uint64_t turnover = table->backlog.turnover;
    if (!schedule.is_saved || schedule.turnover != turnover) {
      const auto write = [&] { write_current_order(relation, index, *table, shared->entries); };
      without_temp_file_limit(
          [&] { as_owner_of(relation, [&] { in_new_context("mmrel save", write); }); });
      schedule.turnover = turnover;
      schedule.is_saved = true;
      schedule.last_try = seconds_now();
    }
    schedule.failures = 0;
  });
}

std::optional<SavedOrder> find_saved_order(Relation relation, Relation index, Table& table) {
  if (!settings().recycle_indexes || RelationUsesLocalBuffers(relation) ||
      !index->rd_index->indisvalid) {
    return std::nullopt;
  }
  const std::optional<SavedOrder> order = read_order_root(TableFile::of(index));
  const bool fits =
      order && order->root.has_order() && order->head.file_id == table.file_id() &&
      (table.mirror == nullptr || order->head.version >= kFirstVersionWithOrdersForStandbys) &&
      order->root.sequence <= end_of_log(table) &&
      order->root.environment_hash == environment_hash_of(index);
  return fits ? order : std::nullopt;
}

}  // namespace mmrel
