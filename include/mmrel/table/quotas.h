// The shared quota of each role and database that has a table in memory. Thread-safe.
//
// A quota lasts for as long as an account is charged to it. Its limit is a copy of the catalog's. A
// change in the catalog invalidates every relation cache, so the next statement on one of the
// quota's tables registers that table again, and thereby renews the copy.
#pragma once

#include "mmrel/memory/account.h"
#include "mmrel/pg/server.h"

namespace mmrel {

// Called by the postmaster.
void create_quotas(Arena& arena);
// Called when the whole relation cache is invalidated, as it is after a change of a quota.
void invalidate_cached_quotas();

// Makes the account count against this database and the owner, and brings their quotas up to date
// with the catalog. False when memory is full.
bool charge(Account& account, Oid owner);
void stop_charging(Account& account);

size_t bytes_charged_to(QuotaScope quota_scope, Oid id);

}  // namespace mmrel
