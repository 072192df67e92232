// What is known about the locale behind a collation.
#pragma once

#include <string_view>

#include "mmrel/pg/versions.h"

namespace mmrel {

// The locale's name, ended by a zero byte. Empty unless the collation is one of libc's.
std::string_view libc_locale_of(Oid collation);

// Whether strings go first by their letters and digits, whatever the case, and ASCII's are in their
// usual order, one by one.
bool is_latin(Oid collation);

}  // namespace mmrel
