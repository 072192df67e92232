// Lists of running transactions, in the current memory context.
#pragma once

#include <algorithm>
#include <span>

#include "mmrel/pg/server.h"

extern "C" {
#include "storage/lock.h"
}

namespace mmrel {

using Transactions = std::span<VirtualTransactionId>;

// The other transactions that have any lock on the relation. Not for the startup process.
inline Transactions list_lock_holders(Oid database, Oid relation) {
  LOCKTAG tag;
  SET_LOCKTAG_RELATION(tag, database, relation);
  int count = 0;
  VirtualTransactionId* holders = GetLockConflicts(&tag, AccessExclusiveLock, &count);
  return {holders, static_cast<size_t>(count)};
}

inline bool is_among(const VirtualTransactionId& wanted, Transactions transactions) {
  return std::ranges::any_of(transactions, [&](const VirtualTransactionId& other) {
    return VirtualTransactionIdEquals(other, wanted);
  });
}

}  // namespace mmrel
