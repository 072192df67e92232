// What a hot standby's startup process does for the tables that are in its memory.
//
// It applies each batch of their logs as it writes the page, so the rows are always as far as
// replay is, and their memory is bounded whether anyone reads them or not. An absent partition is
// recovered before its first change. It prunes and sweeps
// when the primary says that it has. A table that it cannot follow is dropped from memory, after a
// recovery conflict with its users, and the next reader loads it again.
#pragma once

#include "mmrel/recovery/wal.h"

namespace mmrel {

void follow_write(const Locator& locator, PageNumber page, PageState state);
void follow_notice(const Notice& notice);

}  // namespace mmrel
