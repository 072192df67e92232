#include "mmrel/memory/account.h"

#include <mutex>

namespace mmrel {
namespace {

thread_local std::optional<Allowance> refusal;

Allowance allowance_of(const Quota& quota) {
  return {racy_load(quota.payer), quota.limit.load(), quota.used.load()};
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
  unreserve(arena_.size_of(block));
  arena_.release(block);
}

// Accounts that share a quota can pass it by one block each, if they ask at the same moment.
bool Account::reserve(size_t size, Urgency urgency) {
  const std::lock_guard guard(latch_);
  refusal.reset();
  for (const Quota* quota : quotas_) {
    if (quota == nullptr || quota->used + size <= usable_part(quota->limit, urgency)) continue;
    refusal = allowance_of(*quota);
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
  for (Quota* quota : quotas_) {
    if (quota != nullptr) quota->used -= size;
  }
  racy_store(bytes_, bytes_ - size);
}

Quota* Account::charge_to(Payer payer, Quota* quota) {
  const std::lock_guard guard(latch_);
  Quota* former = quotas_[static_cast<size_t>(payer)];
  racy_store(quotas_[static_cast<size_t>(payer)], quota);
  if (former != nullptr) former->used -= bytes_;
  if (quota != nullptr) quota->used += bytes_;
  return former;
}

// Every writing transaction asks, so this writes nothing. A quota that is freed meanwhile stays
// mapped, and the account has left it under the latch.
Allowance Account::tightest(size_t more) const {
  for (;;) {
    const LatchVersion version = latch_.read_begin();
    Allowance found = server_allowance(arena_);
    for (Quota* const& place : quotas_) {
      const Quota* quota = racy_load(place);
      if (quota == nullptr) continue;
      const Allowance allowance = allowance_of(*quota);
      if (allowance.share_used(more) > found.share_used(more)) found = allowance;
    }
    if (latch_.unchanged(version)) return found;
  }
}

std::optional<Allowance> Account::take_refusal() { return std::exchange(refusal, std::nullopt); }

}  // namespace mmrel
