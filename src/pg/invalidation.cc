#include "mmrel/pg/invalidation.h"

extern "C" {
#include "utils/inval.h"
}

namespace mmrel {
namespace {

List* invalidation_callbacks = NIL;

void tell_all(Datum /*argument*/, Oid relation) {
  for (void* callback : Members<void*>(invalidation_callbacks)) {
    reinterpret_cast<void (*)(Oid)>(callback)(relation);
  }
}

}  // namespace

void on_invalidation(void (*callback)(Oid relation)) {
  if (invalidation_callbacks == NIL) CacheRegisterRelcacheCallback(tell_all, 0);
  MemoryContext outer = MemoryContextSwitchTo(TopMemoryContext);
  invalidation_callbacks = lappend(invalidation_callbacks, reinterpret_cast<void*>(callback));
  MemoryContextSwitchTo(outer);
}

}  // namespace mmrel
