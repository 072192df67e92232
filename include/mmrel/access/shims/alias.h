// A native method has no operator classes of its own. While a statement looks its name up in order
// to create an index, the name gives the stock method's OID with the native method's abilities.
#pragma once

#include "mmrel/access/index/native.h"

namespace mmrel {

void install_aliases();

// For use inside with_masks, which has hidden the aliases of an outer call.
void with_aliases(Work work);

enum class Aliases : uint8_t { kHidden, kShown };

// Only inside with_aliases is there anything to show. These read no catalog.
void show_aliases(Aliases state);
bool are_aliases_shown();

// The method's own OID, under an alias too. Invalid if this database's extension lacks the method.
Oid oid_of(const NativeMethod& method);

}  // namespace mmrel
