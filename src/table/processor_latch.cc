#include "mmrel/table/processor_latch.h"

namespace mmrel {

namespace {

std::atomic<::Latch*>* processor_latch = nullptr;

}  // namespace

void create_processor_latch(Arena& arena) {
  processor_latch = &create_at_start<std::atomic<::Latch*>>(arena);
}

void set_processor_latch(::Latch* latch) { *processor_latch = latch; }

void wake_processor() {
  if (::Latch* latch = *processor_latch) SetLatch(latch);
}

}  // namespace mmrel
