// What a hot standby's startup process does for the tables that are in its memory.
//
// The process applies each batch of a table's log as it writes the log's page. So the rows always
// keep up with replay, and their memory is bounded whether or not anyone reads them. An absent
// partition is loaded before its first change. The process prunes and sweeps when the primary
// announces that it has done so. A table that cannot be followed is dropped from memory, after a
// recovery conflict with its users, and the next reader loads it again.
#pragma once

#include "mmrel/recovery/wal.h"

namespace mmrel {

void follow_write(const Locator& locator, PageNumber page, PageState state);
void follow_notice(const Notice& notice);

}  // namespace mmrel
