// A native method has no operator classes of its own. So while a statement that creates an index
// looks up the method's name, the lookup returns an alias: the stock method's OID with the native
// method's capabilities.
#pragma once

#include "mmrel/access/index/native.h"

namespace mmrel {

// For an invalidation of the catalog cache AMNAME, which would otherwise make the server read an
// alias's row again.
void keep_aliases_cached();

// Runs `work` with the aliases shown. Must be called inside with_masks, which has hidden the
// aliases of an outer call.
void with_aliases(Work work);

enum class Aliases : uint8_t { kHidden, kShown };

// Aliases exist only inside with_aliases. These two functions read no catalog.
void show_aliases(Aliases state);
bool are_aliases_shown();

// The method's real OID, even while an alias is shown. Invalid if this database's extension lacks
// the method.
Oid oid_of(const NativeMethod& method);

}  // namespace mmrel
