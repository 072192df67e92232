// ICU's sort keys, of which the server itself uses only the first eight bytes.
#pragma once

#include "mmrel/memory/bytes.h"
#include "mmrel/pg/versions.h"

namespace mmrel {

// Null unless the collation is ICU's and its sort keys are to be had. The server keeps the result
// for as long as the process lasts.
pg_locale_t icu_locale_of(Oid collation);

// Writes as much of the text's sort key as fits, and returns that size.
size_t write_icu_sort_key(pg_locale_t locale, Bytes text, std::span<std::byte> room);

}  // namespace mmrel
