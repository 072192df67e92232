// clang-format off
#include <boost/intrusive/set.hpp>
// clang-format on
#include "mmrel/txn/quotas.h"

#include "mmrel/pg/invalidation.h"
#include "mmrel/pg/quota_setting.h"
#include "mmrel/pg/shared_memory.h"

namespace mmrel {
namespace {

using QuotaKey = std::pair<Payer, Oid>;

struct SharedQuota
    : Quota,
      boost::intrusive::set_base_hook<boost::intrusive::link_mode<boost::intrusive::normal_link>> {
  explicit SharedQuota(QuotaKey key) : Quota{key.first, key.second} {}

  size_t accounts = 0;
};

struct KeyOfQuota {
  using type = QuotaKey;
  QuotaKey operator()(const Quota& quota) const { return {quota.payer, quota.id}; }
};

struct Quotas {
  Latch latch;
  boost::intrusive::set<SharedQuota, boost::intrusive::key_of_value<KeyOfQuota>> all;
};

Quotas* quotas = nullptr;

// By payer: whose quota this backend has read last, unless the setting has changed since.
Oid last_read[2] = {};

// These two need the latch.

void move_account(Account& account, Payer payer, SharedQuota* quota) {
  if (quota != nullptr) quota->accounts++;
  auto* former = static_cast<SharedQuota*>(account.charge_to(payer, quota));
  if (former == nullptr || --former->accounts > 0) return;
  quotas->all.erase(quotas->all.iterator_to(*former));
  account.arena().destroy(former);
}

SharedQuota* find_quota(QuotaKey key) {
  const auto found = quotas->all.find(key);
  return found != quotas->all.end() ? &*found : nullptr;
}

bool charge_if_listed(Account& account, QuotaKey key) {
  const std::lock_guard guard(quotas->latch);
  SharedQuota* quota = find_quota(key);
  if (quota != nullptr) move_account(account, key.first, quota);
  return quota != nullptr;
}

bool charge_payer(Account& account, QuotaKey key) {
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

void install_quota_callback() {
  on_invalidation([](Oid relation) {
    if (!OidIsValid(relation)) std::ranges::fill(last_read, InvalidOid);
  });
}

bool charge(Account& account, Oid owner) {
  return charge_payer(account, {Payer::kDatabase, MyDatabaseId}) &&
         charge_payer(account, {Payer::kRole, owner});
}

void stop_charging(Account& account) {
  const std::lock_guard guard(quotas->latch);
  for (const Payer payer : {Payer::kDatabase, Payer::kRole}) move_account(account, payer, nullptr);
}

size_t bytes_charged_to(Payer payer, Oid id) {
  const std::lock_guard guard(quotas->latch);
  const SharedQuota* quota = find_quota({payer, id});
  return quota != nullptr ? quota->used.load() : 0;
}

}  // namespace mmrel
