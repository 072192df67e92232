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

}  // namespace

// A portal's memory context is identified by the portal's name.
bool has_cursor_with_parameters() {
  static MemoryContext all = memory_of_all_portals();
  for (MemoryContext context = all->firstchild; context != nullptr; context = context->nextchild) {
    Portal portal = context->ident != nullptr ? GetPortalByName(context->ident) : nullptr;
    if (portal != nullptr && portal->status == PORTAL_READY && portal->portalParams != nullptr)
      return true;
  }
  return false;
}

}  // namespace mmrel
