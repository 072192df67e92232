#include "mmrel/pg/server.h"

#include <sys/mman.h>

#include "mmrel/memory/bytes.h"

namespace mmrel {

// Asks the kernel for huge pages, which save a page fault and a TLB miss for every 4 kB.
LocalMemory bulk_memory_in(MemoryContext context) {
  LocalMemory memory = memory_in(context);
  memory.allocate = [](void* from, size_t size) {
    constexpr size_t kHugePage = size_t{2} << 20;
    void* block = MemoryContextAllocHuge(static_cast<MemoryContext>(from), size);
    const auto address = reinterpret_cast<uintptr_t>(block);
    const uintptr_t start = align_up(address, kHugePage);
    const uintptr_t end = (address + size) & ~(kHugePage - 1);
    if (start < end) madvise(reinterpret_cast<void*>(start), end - start, MADV_HUGEPAGE);
    return block;
  };
  return memory;
}

void on_failure(Work work, Work clean_up) {
  const pg_on_exit_callback call = [](int /*code*/, Datum argument) {
    (*reinterpret_cast<const Work*>(DatumGetPointer(argument)))();
  };
  PG_ENSURE_ERROR_CLEANUP(call, PointerGetDatum(&clean_up));
  work();
  PG_END_ENSURE_ERROR_CLEANUP(call, PointerGetDatum(&clean_up));
}

void in_new_context(const char* name, Work work) {
  MemoryContext context = new_context(CurrentMemoryContext, name);
  MemoryContext outer = MemoryContextSwitchTo(context);
  work();
  MemoryContextSwitchTo(outer);
  MemoryContextDelete(context);
}

}  // namespace mmrel
