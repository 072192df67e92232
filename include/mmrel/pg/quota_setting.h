// mmrel.memory_quota, which an administrator sets for a role or a database.
//
// A quota covers tables, whoever uses them. So it is read from the catalog, and a session's own
// value of the setting means nothing.
#pragma once

#include "mmrel/memory/account.h"
#include "mmrel/pg/server.h"

namespace mmrel {

// A change of the setting then invalidates every backend's relation cache.
void install_quota_setting();

// In bytes, or Quota::kNone. As last committed: it binds other sessions, and no rollback would tell
// them.
size_t read_quota(Payer payer, Oid id);

}  // namespace mmrel
