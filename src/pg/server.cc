#include "mmrel/pg/server.h"

namespace mmrel {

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
