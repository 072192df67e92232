// Looking at the backend's open cursors.
#pragma once

#include "mmrel/pg/versions.h"

namespace mmrel {

// Whether any cursor can still be fetched from. The server's own ThereAreNoReadyPortals leaves a
// scan of its table open, so only an error may follow it.
bool has_open_cursor();

}  // namespace mmrel
