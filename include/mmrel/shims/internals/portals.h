// Looking at the backend's open cursors.
#pragma once

#include "mmrel/pg/versions.h"

namespace mmrel {

// Whether a cursor that can still be fetched from has parameters. The server's own
// ThereAreNoReadyPortals leaves a scan of its table open, so only an error may follow it.
bool has_cursor_with_parameters();

}  // namespace mmrel
