// An account: the memory that one table has taken from the arena, and the quotas that it counts
// against. Thread-safe.
//
// A quota's `used` is the sum of its accounts' bytes. Notes, such as undo and row locks, come
// straight from the arena and count against no quota, since another user's snapshot can keep them.
#pragma once

#include <array>
#include <optional>

#include "mmrel/memory/arena.h"

namespace mmrel {

// Whose limit it is. kDatabase and kRole index arrays of two quotas, so they must be 0 and 1.
enum class QuotaScope : uint8_t { kDatabase, kRole, kServer };
static_assert(static_cast<int>(QuotaScope::kDatabase) == 0 &&
              static_cast<int>(QuotaScope::kRole) == 1);

// A limit on the accounts of one database or role together. It works as the arena's limit does.
struct Quota {
  static constexpr size_t kNone = SIZE_MAX;

  QuotaScope quota_scope;
  uint32_t id;  // the OID of the database or the role
  std::atomic<size_t> limit{kNone};
  std::atomic<size_t> used{0};
};

// A quota or the arena's limit, and how much of it was in use at one moment.
struct LimitUsage {
  QuotaScope quota_scope;
  size_t limit;
  size_t used;

  double share_used(size_t more = 0) const {
    return static_cast<double>(used + more) / static_cast<double>(limit);
  }
};

inline LimitUsage server_limit_usage(const Arena& arena) {
  return {QuotaScope::kServer, arena.limit(), arena.bytes_in_use()};
}

class Account : public ObjectFactory<Account> {
 public:
  explicit Account(Arena& arena) : arena_(arena) {}
  Account(const Account&) = delete;
  Account& operator=(const Account&) = delete;

  Arena& arena() const { return arena_; }
  size_t bytes() const { return racy_load(bytes_); }

  // Returns null if the arena or a quota is full. A block must be released to the account that
  // allocated it.
  void* allocate(size_t size, Urgency urgency);
  void release(void* block);
  // Stops counting the block, which must later be released to the arena.
  void disown(const void* block) { unreserve(arena_.size_of(block)); }

  // Charges the account's present and future bytes to this quota of a database or role, or to none.
  // Returns the quota that was charged before. A quota must live as long as it is charged.
  Quota* charge_to(QuotaScope quota_scope, Quota* quota);
  // The quota or limit that would be the fullest after allocating `more` bytes.
  LimitUsage tightest_limit(size_t more = 0) const;

  // Returns and clears the quota that refused this thread's latest allocation, if one did.
  static std::optional<LimitUsage> take_refusing_quota();

 private:
  bool reserve(size_t size, Urgency urgency);
  void unreserve(size_t size);

  Arena& arena_;
  RankedLatch<LockRank::kAccount> latch_;
  size_t bytes_ = 0;
  std::array<Quota*, 2> quotas_ = {};  // indexed by QuotaScope
};

}  // namespace mmrel
