// What one table has taken from the arena, and the quotas that this counts against. Thread-safe.
//
// A quota's `used` is the sum of its accounts' bytes. Notes, such as undo and row locks, come
// straight from the arena: another's snapshot can hold them, so they count against no quota.
#pragma once

#include <array>
#include <optional>

#include "mmrel/memory/arena.h"

namespace mmrel {

enum class Payer : uint8_t { kDatabase, kRole, kServer };

// A limit on the accounts of one database or role together. It works as the arena's limit does.
struct Quota {
  static constexpr size_t kNone = SIZE_MAX;

  Payer payer;
  uint32_t id;  // the OID of the database or the role
  std::atomic<size_t> limit{kNone};
  std::atomic<size_t> used{0};
};

// A quota or the arena's limit, at one moment.
struct Allowance {
  Payer payer;
  size_t limit;
  size_t used;

  double share_used(size_t more = 0) const {
    return static_cast<double>(used + more) / static_cast<double>(limit);
  }
};

inline Allowance server_allowance(const Arena& arena) {
  return {Payer::kServer, arena.limit(), arena.bytes_in_use()};
}

class Account : public ObjectMaker<Account> {
 public:
  explicit Account(Arena& arena) : arena_(arena) {}
  Account(const Account&) = delete;
  Account& operator=(const Account&) = delete;

  Arena& arena() const { return arena_; }
  size_t bytes() const { return racy_load(bytes_); }

  // Null if the arena or a quota is full. A block goes back to the account that it came from.
  void* allocate(size_t size, Urgency urgency);
  void release(void* block);

  // Moves all bytes, present and future, to this quota of the payer's, or to none. Returns the
  // quota that had them. The payer is not kServer, and the quota lives for as long as it is
  // charged.
  Quota* charge_to(Payer payer, Quota* quota);
  // The allowance that would be the fullest with this much more.
  Allowance tightest(size_t more = 0) const;

  // The quota that refused this thread's latest request to any account, if one did.
  static std::optional<Allowance> take_refusal();

 private:
  bool reserve(size_t size, Urgency urgency);
  void unreserve(size_t size);

  Arena& arena_;
  Latch latch_;
  size_t bytes_ = 0;
  std::array<Quota*, 2> quotas_ = {};  // by payer
};

}  // namespace mmrel
