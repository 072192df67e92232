// An account: the memory that one table has taken from the arena, and the quotas that it counts
// against. Thread-safe.
//
// A quota's `used` is the sum of its accounts' bytes in memory. Notes, such as undo and row locks,
// count against no quota, since another user's snapshot can keep them.
//
// What does not fit in memory goes to the swap file, unless the account is pinned. A pinned account
// waits instead while the evictor makes room.
#pragma once

#include <array>
#include <optional>

#include "mmrel/memory/residence.h"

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

// Why an allocation has failed.
struct Shortage {
  enum class Cause : uint8_t { kUnknown, kPinned, kSwapFile, kOldVersions };

  Cause cause = Cause::kUnknown;
  std::optional<LimitUsage> quota;  // if it was a quota that had no room
  int error = 0;                    // the swap file's errno
};

// The swap file takes one old version of each row, which bounds its size by that of the tables.
// Further ones are kept for an open snapshot, and have to fit in memory.
enum class NoteUse : uint8_t { kLockOrEnd, kOnlyOldVersion, kFurtherOldVersion };

class Account : public ObjectFactory<Account> {
 public:
  explicit Account(Arena& arena) : arena_(arena) {}
  Account(const Account&) = delete;
  Account& operator=(const Account&) = delete;

  Arena& arena() const { return arena_; }
  size_t bytes() const { return racy_load(bytes_); }  // in memory
  size_t swapped_bytes() const { return swapped_bytes_.load(std::memory_order_relaxed); }

  // Returns null if there is no room. A block must be released to the account that allocated it.
  void* allocate(size_t size, Urgency urgency, Pool pool = Pool::kFixed);
  // A part of a movable block, in the same tier if that can be.
  void* allocate_part(size_t size, Urgency urgency, Residence& whole);
  // A movable block in just this tier, or such a block with a copy of these bytes.
  void* allocate_in(Tier tier, size_t size);
  void* copy_to(Tier tier, const void* block, size_t size);
  void release(void* block);
  // Stops counting the block, which must later be released to the arena.
  void disown(const void* block);

  // The block must be released to the arena.
  void* allocate_note(size_t size, NoteUse use);

  bool is_pinned() const { return is_pinned_.load(std::memory_order_relaxed); }
  void set_pinned(bool is_pinned) { is_pinned_ = is_pinned; }
  bool may_swap() const { return !is_pinned() && arena_.may_swap(); }
  // The memory that allocations are waiting for the evictor to free.
  size_t awaited_bytes() const { return awaited_bytes_; }

  // Counts a use of a block that is in the swap file.
  void note_miss(const void* block, size_t bytes = 0) {
    misses_.fetch_add(1, std::memory_order_relaxed);
    arena_.counts().misses++;
    arena_.note_swap_access(block, bytes);
  }
  size_t fixed_bytes() const { return fixed_bytes_; }
  uint64_t misses() const { return misses_.load(std::memory_order_relaxed); }

  // Charges the account's present and future bytes to this quota of a database or role, or to none.
  // Returns the quota that was charged before. A quota must live as long as it is charged.
  Quota* charge_to(QuotaScope quota_scope, Quota* quota);
  // The quota or limit that would be the fullest after allocating `more` bytes.
  LimitUsage tightest_limit(size_t more = 0) const;

  struct QuotaUsage {
    uint32_t id;
    LimitUsage usage;
  };
  // Indexed by QuotaScope. Nothing where there is no limit.
  std::array<std::optional<QuotaUsage>, 2> quota_usage() const;

  // Returns and clears the reason why this thread's latest allocation has failed.
  static Shortage take_shortage();

 private:
  void* allocate_in_memory(size_t size, Urgency urgency, Pool pool);
  void* allocate_in_swap(size_t size, Pool pool);
  template <typename Attempt>
  void* allocate_waiting(size_t size, Attempt attempt);
  bool has_too_much_fixed(size_t more) const;
  bool reserve(size_t size, Urgency urgency);
  void unreserve(size_t size);

  Arena& arena_;
  RankedLatch<LockRank::kAccount> latch_;
  std::atomic<bool> is_pinned_{false};
  size_t bytes_ = 0;
  std::array<Quota*, 2> quotas_ = {};   // indexed by QuotaScope
  std::atomic<size_t> fixed_bytes_{0};  // in memory
  std::atomic<size_t> swapped_bytes_{0};
  std::atomic<size_t> awaited_bytes_{0};
  std::atomic<uint64_t> misses_{0};
};

}  // namespace mmrel
