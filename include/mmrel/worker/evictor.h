// The evictor: the background worker that moves cold blocks to the swap file, and hot ones back.
//
// It connects to no database and takes no lock. No statement depends on it, except for room for a
// pinned table: without it, what does not fit goes straight to the swap file.
#pragma once

#include "mmrel/memory/arena.h"

namespace mmrel {

// These are called by the postmaster.
void install_evictor();
void create_evictor_latch(Arena& arena);

}  // namespace mmrel
