#include "mmrel/memory/account.h"

#include <cassert>
#include <cerrno>
#include <mutex>

namespace mmrel {
namespace {

thread_local Shortage shortage;

LimitUsage usage_of_quota(const Quota& quota) {
  return {racy_load(quota.quota_scope), quota.limit.load(), quota.used.load()};
}

}  // namespace

// Callers that are flattened would otherwise get a copy of the whole allocator at each call.
[[gnu::noinline]] void* Account::allocate(size_t size, Urgency urgency, Pool pool) {
  assert(pool != Pool::kNotes);
  shortage = {};
  if (arena_.should_inject_failure()) return nullptr;
  if (!may_swap())
    return allocate_waiting(size, [&] { return allocate_in_memory(size, urgency, pool); });

  const bool is_fixed = pool == Pool::kFixed;
  void* block = nullptr;
  if (!arena_.evictor().has_waiters() && !(is_fixed && has_too_much_fixed(size)))
    block = allocate_in_memory(size, is_fixed ? Urgency::kWithinLimit : Urgency::kEvictable, pool);
  if (block == nullptr) block = allocate_in_swap(size, pool);
  return block != nullptr ? block : allocate_in_memory(size, urgency, pool);
}

[[gnu::noinline]] void* Account::allocate_part(size_t size, Urgency urgency, Residence& whole) {
  void* block = whole.is_swapped() && may_swap() ? allocate_in_swap(size, Pool::kMovable) : nullptr;
  if (block == nullptr) block = allocate(size, urgency, Pool::kMovable);
  if (block != nullptr) whole.note_part_in(arena_.tier_of(block));
  return block;
}

// What comes back to memory stops where the evictor would start.
void* Account::allocate_in(Tier tier, size_t size) {
  return tier == Tier::kSwap ? allocate_in_swap(size, Pool::kMovable)
                             : allocate_in_memory(size, Urgency::kGrowth, Pool::kMovable);
}

void* Account::copy_to(Tier tier, const void* block, size_t size) {
  void* copy = allocate_in(tier, size);
  if (copy != nullptr && !arena_.copy(copy, block, size)) release(std::exchange(copy, nullptr));
  return copy;
}

// A large transaction's notes displace rows from at most an eighth of memory. Locks and ends may
// exceed the limit: a user needs deletes to get memory back, and locks to keep reading.
[[gnu::noinline]] void* Account::allocate_note(size_t size, NoteUse use) {
  if (arena_.should_inject_failure()) return nullptr;
  const auto in_memory = [&](Urgency urgency) {
    return arena_.allocate_in(Tier::kMemory, Pool::kNotes, size, urgency);
  };
  const Urgency urgency = use == NoteUse::kLockOrEnd ? Urgency::kEssential : Urgency::kWithinLimit;
  const bool is_further = use == NoteUse::kFurtherOldVersion;
  const size_t limit = arena_.limit();
  if (is_further || arena_.bytes_in(Pool::kNotes) <= limit / 8 ||
      arena_.bytes_in_use() < preload_mark(limit) || !may_swap()) {
    if (void* block = in_memory(Urgency::kWithinLimit)) return block;
  }

  shortage = {};
  void* block = nullptr;
  // Under a small limit, the file's partly used slabs alone could exceed half of it.
  constexpr size_t kLeastSwapAllowance = size_t{8} * 1024 * 1024;
  const bool are_too_many = arena_.bytes_in(Pool::kNotes) > limit / 2 ||
                            (is_further && arena_.bytes_in(Pool::kNotes, Tier::kSwap) >
                                               std::max(limit / 2, kLeastSwapAllowance));
  if (!may_swap() || (is_further && are_too_many)) {
    block = allocate_waiting(size, [&] { return in_memory(urgency); });
  } else {
    block = arena_.allocate_in(Tier::kSwap, Pool::kNotes, size, urgency);
    if (block == nullptr)
      shortage = {.cause = Shortage::Cause::kSwapFile, .quota = {}, .error = errno};
    if (block == nullptr) block = in_memory(urgency);
  }
  if (block == nullptr && are_too_many) shortage.cause = Shortage::Cause::kOldVersions;
  return block;
}

[[gnu::noinline]] void Account::release(void* block) {
  disown(block);
  arena_.release(block);
}

void Account::disown(const void* block) {
  const size_t size = arena_.size_of(block);
  if (arena_.tier_of(block) == Tier::kSwap) {
    swapped_bytes_ -= size;
    return;
  }
  if (arena_.pool_of(block) == Pool::kFixed) fixed_bytes_ -= size;
  unreserve(size);
}

void* Account::allocate_in_memory(size_t size, Urgency urgency, Pool pool) {
  const size_t taken = Arena::block_size(size);
  if (!reserve(taken, urgency)) return nullptr;
  void* block = arena_.allocate_in(Tier::kMemory, pool, size, urgency);
  if (block == nullptr) {
    unreserve(taken);
  } else if (pool == Pool::kFixed) {
    fixed_bytes_ += taken;
  }
  return block;
}

void* Account::allocate_in_swap(size_t size, Pool pool) {
  void* block = arena_.allocate_in(Tier::kSwap, pool, size, Urgency::kEssential);
  if (block != nullptr) {
    swapped_bytes_ += Arena::block_size(size);
  } else {
    shortage.cause = Shortage::Cause::kSwapFile;
    shortage.error = errno;
  }
  return block;
}

// Gives up after two rounds that have freed nothing, since the first may have begun too early to
// know of this request.
template <typename Attempt>
void* Account::allocate_waiting(size_t size, Attempt attempt) {
  void* block = attempt();
  if (block != nullptr || !arena_.may_swap()) return block;
  const EvictorLink::Waiter waiter(arena_.evictor());
  // Even a small block may need a whole new slab.
  const size_t awaited = Arena::block_size(size) + kMostFramesPerSlab * kFrameSize;
  awaited_bytes_ += awaited;
  size_t least_used = tightest_limit(size).used;
  for (int idle_rounds = 0; block == nullptr && idle_rounds < 2;) {
    const bool has_ended = waiter.await_round(this);
    shortage = {};
    block = attempt();
    if (!has_ended) break;
    const size_t used = tightest_limit(size).used;
    idle_rounds = used < least_used ? 0 : idle_rounds + 1;
    least_used = std::min(least_used, used);
  }
  awaited_bytes_ -= awaited;
  shortage.cause = Shortage::Cause::kPinned;
  return block;
}

// Blocks that cannot move must leave half of a full limit to those that can. They must also leave
// half of a large table's share, or its growth would displace other tables for good.
bool Account::has_too_much_fixed(size_t more) const {
  const LimitUsage tightest = tightest_limit(more);
  const size_t fixed = tightest.quota_scope == QuotaScope::kServer ? arena_.bytes_in(Pool::kFixed)
                                                                   : fixed_bytes_.load();
  const bool fills_own_share = fixed_bytes_ > std::max(bytes() / 2, tightest.limit / 32);
  return tightest.used + more > preload_mark(tightest.limit) &&
         (fixed + more > tightest.limit / 2 || fills_own_share);
}

// Accounts that share a quota can exceed it by one block each, if they allocate at the same moment.
bool Account::reserve(size_t size, Urgency urgency) {
  const std::lock_guard guard(latch_);
  for (const Quota* quota : quotas_) {
    if (quota == nullptr || quota->used + size <= high_water(quota->limit)) continue;
    arena_.evictor().note_pressure();
    if (quota->used + size <= usable_part(quota->limit, urgency)) continue;
    shortage.quota = usage_of_quota(*quota);
    return false;
  }
  for (Quota* quota : quotas_) {
    if (quota != nullptr) quota->used += size;
  }
  racy_store(bytes_, bytes_ + size);
  return true;
}

void Account::unreserve(size_t size) {
  const std::lock_guard guard(latch_);
  assert(size <= bytes_);
  for (Quota* quota : quotas_) {
    if (quota != nullptr) quota->used -= size;
  }
  racy_store(bytes_, bytes_ - size);
}

Quota* Account::charge_to(QuotaScope quota_scope, Quota* quota) {
  assert(quota_scope != QuotaScope::kServer);
  assert(quota == nullptr || quota->quota_scope == quota_scope);
  const std::lock_guard guard(latch_);
  Quota* former = quotas_[static_cast<size_t>(quota_scope)];
  racy_store(quotas_[static_cast<size_t>(quota_scope)], quota);
  assert(former == nullptr || former->used >= bytes_);
  if (former != nullptr) former->used -= bytes_;
  if (quota != nullptr) quota->used += bytes_;
  return former;
}

// Every writing transaction calls this, so it reads optimistically. A quota that is freed meanwhile
// stays mapped, and charge_to has changed the latch's version by then.
std::array<std::optional<Account::QuotaUsage>, 2> Account::quota_usage() const {
  for (;;) {
    const LatchVersion version = latch_.read_begin();
    std::array<std::optional<QuotaUsage>, 2> found;
    for (size_t scope = 0; scope < found.size(); scope++) {
      const Quota* quota = racy_load(quotas_[scope]);
      if (quota != nullptr && quota->limit != Quota::kNone)
        found[scope] = {racy_load(quota->id), usage_of_quota(*quota)};
    }
    if (latch_.unchanged(version)) return found;
  }
}

LimitUsage Account::tightest_limit(size_t more) const {
  LimitUsage found = server_limit_usage(arena_);
  for (const std::optional<QuotaUsage>& quota : quota_usage()) {
    if (quota && quota->usage.share_used(more) > found.share_used(more)) found = quota->usage;
  }
  return found;
}

Shortage Account::take_shortage() { return std::exchange(shortage, {}); }

}  // namespace mmrel
