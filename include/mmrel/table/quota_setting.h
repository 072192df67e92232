// mmrel.memory_quota, which an administrator sets for a role or a database.
//
// A quota covers tables, no matter which session uses them. So it is read from the catalog, and a
// session's own value of the setting is ignored.
#pragma once

#include "mmrel/memory/account.h"
#include "mmrel/pg/server.h"

namespace mmrel {

void define_quota_setting();

// Runs a utility statement. If that changes the setting, every backend's relation cache is
// invalidated.
void watch_quota_changes(Node* statement, Work run);

// Returns the quota in bytes, or Quota::kNone. It ignores this transaction's uncommitted changes,
// because the quota binds other sessions, and they would not learn of a rollback.
size_t read_quota(QuotaScope quota_scope, Oid id);

}  // namespace mmrel
