// Waking the recovery processor when there is work for it.
#pragma once

#include "mmrel/pg/shared_memory.h"

extern "C" {
#include "storage/latch.h"
}

namespace mmrel {

// Called by the postmaster.
void create_processor_latch(Arena& arena);

// Called by the recovery processor, which passes null when it exits.
void set_processor_latch(::Latch* latch);

// Does nothing if the recovery processor is not running.
void wake_processor();

}  // namespace mmrel
