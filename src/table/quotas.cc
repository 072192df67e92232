// clang-format off
#include <boost/intrusive/set.hpp>
// clang-format on
#include "mmrel/table/quotas.h"

#include "mmrel/pg/shared_memory.h"
#include "mmrel/table/quota_setting.h"

namespace mmrel {
namespace {

using QuotaKey = std::pair<QuotaScope, Oid>;

struct SharedQuota
    : Quota,
      boost::intrusive::set_base_hook<boost::intrusive::link_mode<boost::intrusive::normal_link>> {
  explicit SharedQuota(QuotaKey key) : Quota{key.first, key.second} {}

  size_t accounts = 0;
};

struct KeyOfQuota {
  using type = QuotaKey;
  QuotaKey operator()(const Quota& quota) const { return {quota.quota_scope, quota.id}; }
};

struct Quotas {
  RankedLatch<LockRank::kQuotas> latch;
  boost::intrusive::set<SharedQuota, boost::intrusive::key_of_value<KeyOfQuota>> all;
};

Quotas* quotas = nullptr;

// Indexed by QuotaScope: the database and the role whose quotas this backend read last, or
// InvalidOid if a quota may have changed since.
Oid last_read[2] = {};

// Charges the account to `quota`, or to none, and frees its former quota if that is now unused.
void move_account(Account& account, QuotaScope quota_scope, SharedQuota* quota) {
  assert(quotas->latch.is_held());
  if (quota != nullptr) quota->accounts++;
  auto* former = static_cast<SharedQuota*>(account.charge_to(quota_scope, quota));
  assert(former == nullptr || former->accounts > 0);
  if (former == nullptr || --former->accounts > 0) return;
  quotas->all.erase(quotas->all.iterator_to(*former));
  account.arena().destroy(former);
}

SharedQuota* find_quota(QuotaKey key) {
  assert(quotas->latch.is_held());
  const auto found = quotas->all.find(key);
  return found != quotas->all.end() ? &*found : nullptr;
}

bool charge_if_listed(Account& account, QuotaKey key) {
  const std::lock_guard guard(quotas->latch);
  SharedQuota* quota = find_quota(key);
  if (quota != nullptr) move_account(account, key.first, quota);
  return quota != nullptr;
}

bool charge_to_quota(Account& account, QuotaKey key) {
  assert(key.first != QuotaScope::kServer);
  Oid& last = last_read[static_cast<size_t>(key.first)];
  if (last == key.second && charge_if_listed(account, key)) return true;

  const size_t limit = read_quota(key.first, key.second);
  const std::lock_guard guard(quotas->latch);
  SharedQuota* quota = find_quota(key);
  if (quota == nullptr) {
    quota = account.arena().create<SharedQuota>(Urgency::kEssential, key);
    if (quota == nullptr) return false;
    quotas->all.insert(*quota);
  }
  quota->limit = limit;
  last = key.second;
  move_account(account, key.first, quota);
  return true;
}

}  // namespace

void create_quotas(Arena& arena) { quotas = &create_at_start<Quotas>(arena); }

void invalidate_cached_quotas() { std::ranges::fill(last_read, InvalidOid); }

bool charge(Account& account, Oid owner) {
  return charge_to_quota(account, {QuotaScope::kDatabase, MyDatabaseId}) &&
         charge_to_quota(account, {QuotaScope::kRole, owner});
}

void stop_charging(Account& account) {
  const std::lock_guard guard(quotas->latch);
  for (const QuotaScope quota_scope : {QuotaScope::kDatabase, QuotaScope::kRole})
    move_account(account, quota_scope, nullptr);
}

size_t bytes_charged_to(QuotaScope quota_scope, Oid id) {
  const std::lock_guard guard(quotas->latch);
  const SharedQuota* quota = find_quota({quota_scope, id});
  return quota != nullptr ? quota->used.load() : 0;
}

}  // namespace mmrel
