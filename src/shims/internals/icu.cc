#include "mmrel/shims/internals/icu.h"

extern "C" {
#include "catalog/pg_collation.h"
#include "mb/pg_wchar.h"
}

#if PG_VERSION_NUM < 160000 && defined(USE_ICU)
// This server exports no such function, so these are called in the library that it has loaded.
// Their names end in ICU's version. They are null if mmrel was built with the headers of another.
extern "C" {
[[gnu::weak]] decltype(ucol_nextSortKeyPart) ucol_nextSortKeyPart;
[[gnu::weak]] decltype(uiter_setUTF8) uiter_setUTF8;
}
#endif

namespace mmrel {

pg_locale_t icu_locale_of(Oid collation) {
#if PG_VERSION_NUM < 160000 && defined(USE_ICU)
  if (ucol_nextSortKeyPart == nullptr || GetDatabaseEncoding() != PG_UTF8) return nullptr;
#endif
  pg_locale_t locale = pg_newlocale_from_collation(collation);
  return locale != nullptr && locale->provider == COLLPROVIDER_ICU ? locale : nullptr;
}

size_t write_icu_sort_key([[maybe_unused]] pg_locale_t locale, [[maybe_unused]] Bytes text,
                          [[maybe_unused]] std::span<std::byte> room) {
#if PG_VERSION_NUM >= 180000
  return pg_strnxfrm_prefix(reinterpret_cast<char*>(room.data()), room.size(),
                            reinterpret_cast<const char*>(text.data()),
                            static_cast<ssize_t>(text.size()), locale);
#elif PG_VERSION_NUM >= 160000
  // Here the function that takes a length may ignore it, and read on to a zero byte.
  char* terminated = pnstrdup(reinterpret_cast<const char*>(text.data()), text.size());
  const size_t size =
      pg_strxfrm_prefix(reinterpret_cast<char*>(room.data()), terminated, room.size(), locale);
  pfree(terminated);
  return size;
#elif defined(USE_ICU)
  UCharIterator characters;
  uiter_setUTF8(&characters, reinterpret_cast<const char*>(text.data()),
                static_cast<int32_t>(text.size()));
  uint32_t state[2] = {};
  UErrorCode status = U_ZERO_ERROR;
  const int32_t size = ucol_nextSortKeyPart(locale->info.icu.ucol, &characters, state,
                                            reinterpret_cast<uint8_t*>(room.data()),
                                            static_cast<int32_t>(room.size()), &status);
  if (U_FAILURE(status)) elog(ERROR, "ICU could not make a sort key: error %d", status);
  return static_cast<size_t>(size);
#else
  pg_unreachable();
#endif
}

}  // namespace mmrel
