// The shared quota of each role and database that has a table in memory. Thread-safe.
//
// A quota lasts for as long as an account is charged to it. Its limit is a copy of the catalog's. A
// change there empties every relation cache, so the next statement on one of its tables registers
// that table again, and thereby renews the copy.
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
