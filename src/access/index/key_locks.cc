#include "mmrel/access/index/key_locks.h"

extern "C" {
#include "common/hashfn.h"
#include "storage/predicate.h"
#include "storage/proc.h"
}

namespace mmrel {
namespace {

// Beyond some 32 locks the server locks the whole index. Nodes' pages last longer for near keys.
constexpr size_t kSingleKeysOfTransaction = 12;

// The two kinds of page are numbered apart, and neither reaches InvalidBlockNumber.
constexpr BlockNumber kPagesOfKind = BlockNumber{1} << 30;

BlockNumber block_of_page(LockPage page) { return static_cast<BlockNumber>(page) % kPagesOfKind; }

BlockNumber block_of_key(const PrefixBuilder& key) {
  const uint64_t prefix = key.low();
  return kPagesOfKind +
         hash_bytes(reinterpret_cast<const unsigned char*>(&prefix), sizeof prefix) % kPagesOfKind;
}

// A sweep also passes over indexes that its transaction cannot open. The server reads only this
// much of the relation, and takes only lightweight locks.
void copy_locks(uint64_t context, LockPage from, LockPage to) {
  FormData_pg_class entry = {};
  entry.relkind = RELKIND_INDEX;
  entry.relpersistence = RELPERSISTENCE_PERMANENT;
  RelationData index = {};
  index.rd_id = static_cast<Oid>(context);
  index.rd_rel = &entry;
  set_database(index, static_cast<Oid>(context >> 32));
  PredicateLockPageSplit(&index, block_of_page(from), block_of_page(to));
}

}  // namespace

Handover handover_of(Relation index) {
  if (RelationUsesLocalBuffers(index)) return {};
  return {copy_locks, uint64_t{database_of(locator_of(index))} << 32 | RelationGetRelid(index)};
}

bool lock_single_key(Relation index, Snapshot snapshot, const PrefixBuilder& key) {
  static VirtualTransactionId transaction = {};
  static size_t locked = 0;
  VirtualTransactionId current;
  GET_VXID_FROM_PGPROC(current, *MyProc);
  if (!VirtualTransactionIdEquals(transaction, current)) locked = 0;
  transaction = current;
  if (!key.decisive() || ++locked > kSingleKeysOfTransaction) return false;
  PredicateLockPage(index, block_of_key(key), snapshot);
  return true;
}

void lock_keys_of(Relation index, Snapshot snapshot, LockPage page) {
  PredicateLockPage(index, block_of_page(page), snapshot);
}

void check_readers_of_key(Relation index, const PrefixBuilder& key, LockPage page) {
  if (!IsolationIsSerializable()) return;
  if (key.decisive()) CheckForSerializableConflictIn(index, nullptr, block_of_key(key));
  check_readers_of_key(index, page);
}

void check_readers_of_key(Relation index, LockPage page) {
  if (IsolationIsSerializable())
    CheckForSerializableConflictIn(index, nullptr, block_of_page(page));
}

}  // namespace mmrel
