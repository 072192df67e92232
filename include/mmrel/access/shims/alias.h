// A native method has no operator classes of its own. While a statement looks its name up in order
// to create an index, the name gives the stock method's OID with the native method's abilities.
#pragma once

#include "mmrel/access/index/native.h"

namespace mmrel {

void install_aliases();

// Calls may nest.
void with_aliases(Work work);

// The method's own OID, under an alias too. Invalid if this database's extension lacks the method.
Oid oid_of(const NativeMethod& method);

}  // namespace mmrel
