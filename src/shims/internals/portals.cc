#include "mmrel/shims/internals/portals.h"

extern "C" {
#include "utils/portal.h"
}

namespace mmrel {
namespace {

MemoryContext memory_of_all_portals() {
  MemoryContext context = TopMemoryContext->firstchild;
  while (strcmp(context->name, "TopPortalContext") != 0) context = context->nextchild;
  return context;
}

bool is_open(const char* name) {
  const PortalData* portal = GetPortalByName(name);
  return portal != nullptr && portal->status == PORTAL_READY;
}

}  // namespace

// A portal's memory context is identified by the portal's name, unless that is empty.
bool has_open_cursor() {
  static MemoryContext all = memory_of_all_portals();
  for (MemoryContext context = all->firstchild; context != nullptr; context = context->nextchild) {
    if (is_open(context->ident)) return true;
  }
  return is_open("");
}

}  // namespace mmrel
