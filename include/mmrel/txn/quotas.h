// The shared quota of each role and database that has a table in memory. Thread-safe.
#pragma once

#include "mmrel/memory/account.h"
#include "mmrel/pg/server.h"

namespace mmrel {

// For the postmaster.
void create_quotas(Arena& arena);
void install_quota_callback();

// Makes the account count against this database and the owner, and brings their quotas up to date
// with the catalog. False when memory is full.
bool charge(Account& account, Oid owner);
void stop_charging(Account& account);

size_t bytes_charged_to(Payer payer, Oid id);

}  // namespace mmrel
