#include "mmrel/memory/account.h"

#include <cassert>
#include <mutex>

namespace mmrel {
namespace {

thread_local std::optional<LimitUsage> refusal;

LimitUsage usage_of_quota(const Quota& quota) {
  return {racy_load(quota.quota_scope), quota.limit.load(), quota.used.load()};
}

}  // namespace

void* Account::allocate(size_t size, Urgency urgency) {
  const size_t taken = Arena::block_size(size);
  if (!reserve(taken, urgency)) return nullptr;
  void* block = arena_.allocate(size, urgency);
  if (block == nullptr) unreserve(taken);
  return block;
}

void Account::release(void* block) {
  disown(block);
  arena_.release(block);
}

// Accounts that share a quota can exceed it by one block each, if they allocate at the same moment.
bool Account::reserve(size_t size, Urgency urgency) {
  const std::lock_guard guard(latch_);
  refusal.reset();
  for (const Quota* quota : quotas_) {
    if (quota == nullptr || quota->used + size <= usable_part(quota->limit, urgency)) continue;
    refusal = usage_of_quota(*quota);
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
LimitUsage Account::tightest_limit(size_t more) const {
  for (;;) {
    const LatchVersion version = latch_.read_begin();
    LimitUsage found = server_limit_usage(arena_);
    for (Quota* const& place : quotas_) {
      const Quota* quota = racy_load(place);
      if (quota == nullptr) continue;
      const LimitUsage limit_usage = usage_of_quota(*quota);
      if (limit_usage.share_used(more) > found.share_used(more)) found = limit_usage;
    }
    if (latch_.unchanged(version)) return found;
  }
}

std::optional<LimitUsage> Account::take_refusing_quota() {
  return std::exchange(refusal, std::nullopt);
}

}  // namespace mmrel
