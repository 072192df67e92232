#include "mmrel/pg/locales.h"

extern "C" {
#include "catalog/pg_collation.h"
#include "catalog/pg_database.h"
#include "mb/pg_wchar.h"
#include "utils/builtins.h"
#include "utils/syscache.h"
#include "utils/varlena.h"
}

namespace mmrel {

std::string_view libc_locale_of(Oid collation) {
  const bool is_default = collation == DEFAULT_COLLATION_OID;
  const int cache = is_default ? DATABASEOID : COLLOID;
  HeapTuple row = SearchSysCache1(cache, ObjectIdGetDatum(is_default ? MyDatabaseId : collation));
  if (row == nullptr) return {};
  bool is_null = false;
  using Attributes = std::pair<AttrNumber, AttrNumber>;
  const auto [provider_attribute, name_attribute] =
      is_default ? Attributes(Anum_pg_database_datlocprovider, Anum_pg_database_datcollate)
                 : Attributes(Anum_pg_collation_collprovider, Anum_pg_collation_collcollate);
  const Datum provider = SysCacheGetAttr(cache, row, provider_attribute, &is_null);
  const Datum name = SysCacheGetAttr(cache, row, name_attribute, &is_null);
  const char* locale =
      is_null || DatumGetChar(provider) != COLLPROVIDER_LIBC ? "" : TextDatumGetCString(name);
  ReleaseSysCache(row);
  return locale;
}

// These languages order ASCII's letters one by one. Others do not, such as Czech with its "ch".
// Some C libraries order every locale by bytes, which the samples show.
bool is_latin(Oid collation) {
  constexpr std::string_view kLanguages[] = {"en_", "de_", "fr_", "it_", "nl_", "pt_", "ru_"};
  if (GetDatabaseEncoding() != PG_UTF8 ||
      std::ranges::count(kLanguages, libc_locale_of(collation).substr(0, 3)) == 0) {
    return false;
  }
  const auto precedes_in = [&](const char* a, const char* b) {
    return varstr_cmp(a, 2, b, 2, collation) < 0;
  };
  return precedes_in("9z", "aa") && precedes_in("az", "Ba") && precedes_in("Bz", "ca") &&
         precedes_in("Aa", "ab");
}

}  // namespace mmrel
