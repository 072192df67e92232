#include "mmrel/access/index/key_locks.h"

#include "mmrel/shims/internals/locks.h"

extern "C" {
#include "common/hashfn.h"
#include "storage/predicate.h"
#include "storage/proc.h"
}

namespace mmrel {
namespace {

// Beyond about 32 page locks the server locks the whole index. So after this many single keys a
// transaction locks nodes instead, where nearby keys share a lock.
constexpr size_t kMaxSingleKeyLocks = 12;

// The two kinds of page are numbered apart, and neither reaches InvalidBlockNumber.
constexpr BlockNumber kPagesPerKind = BlockNumber{1} << 30;

BlockNumber block_of_page(LockPage page) { return static_cast<BlockNumber>(page) % kPagesPerKind; }

BlockNumber block_of_key(const PrefixRange& key) {
  const uint64_t prefix = key.low();
  return kPagesPerKind +
         hash_bytes(reinterpret_cast<const unsigned char*>(&prefix), sizeof prefix) % kPagesPerKind;
}

// The context has the OIDs of the database and of the index.
void copy_locks(uint64_t context, LockPage from, LockPage to) {
  copy_page_locks(static_cast<Oid>(context >> 32), static_cast<Oid>(context), block_of_page(from),
                  block_of_page(to));
}

}  // namespace

KeyMoveCallback key_move_callback_of(Relation index) {
  if (RelationUsesLocalBuffers(index)) return {};
  return {copy_locks, uint64_t{database_of(locator_of(index))} << 32 | RelationGetRelid(index)};
}

bool lock_single_key(Relation index, Snapshot snapshot, const PrefixRange& key) {
  assert(!lock_order::holds_latch());
  static VirtualTransactionId transaction = {};
  static size_t locked = 0;
  VirtualTransactionId current;
  GET_VXID_FROM_PGPROC(current, *MyProc);
  if (!VirtualTransactionIdEquals(transaction, current)) locked = 0;
  transaction = current;
  if (!key.decisive() || ++locked > kMaxSingleKeyLocks) return false;
  PredicateLockPage(index, block_of_key(key), snapshot);
  return true;
}

void lock_keys_of(Relation index, Snapshot snapshot, LockPage page) {
  assert(!lock_order::holds_latch());
  PredicateLockPage(index, block_of_page(page), snapshot);
}

void check_readers_of_key(Relation index, const PrefixRange& key, LockPage page) {
  assert(!lock_order::holds_latch());
  if (!IsolationIsSerializable()) return;
  if (key.decisive()) CheckForSerializableConflictIn(index, nullptr, block_of_key(key));
  check_readers_of_key(index, page);
}

void check_readers_of_key(Relation index, LockPage page) {
  assert(!lock_order::holds_latch());
  if (IsolationIsSerializable())
    CheckForSerializableConflictIn(index, nullptr, block_of_page(page));
}

}  // namespace mmrel
