// An alias is a change to this backend's cached copy of the method's row in pg_am, in the cache
// that is searched by name.
#include "mmrel/shims/statements/alias.h"

#include "mmrel/shims/statements/mask.h"

extern "C" {
#include "commands/defrem.h"
#include "utils/catcache.h"
#include "utils/inval.h"
#include "utils/syscache.h"
}

namespace mmrel {
namespace {

struct Alias {
  const NativeMethod* method;
  CatCTup* entry;
  Oid real;
  bool invalidated;
};

Alias aliases[std::size(kNativeMethods)];
size_t alias_count = 0;
Aliases alias_state = Aliases::kHidden;

Oid& oid_in(CatCTup& entry) { return reinterpret_cast<Form_pg_am>(GETSTRUCT(&entry.tuple))->oid; }

// The entry is pinned without a resource owner, because a concurrent index build commits midway.
void add_alias(const NativeMethod& method) {
  assert(alias_count < std::size(aliases));
  HeapTuple tuple = SearchSysCache1(AMNAME, CStringGetDatum(method.name));
  if (tuple == nullptr) return;
  auto* entry =
      reinterpret_cast<CatCTup*>(reinterpret_cast<char*>(tuple) - offsetof(CatCTup, tuple));
  entry->refcount++;
  aliases[alias_count++] = {&method, entry, oid_in(*entry), false};
  ReleaseSysCache(tuple);
}

void remove_aliases() {
  for (const Alias& alias : std::span(aliases, std::exchange(alias_count, 0))) {
    assert(alias.entry->refcount > 0);
    alias.entry->dead = alias.invalidated;
    alias.entry->refcount--;
  }
}

}  // namespace

void keep_aliases_cached() {
  for (Alias& alias : std::span(aliases, alias_count)) {
    alias.invalidated = std::exchange(alias.entry->dead, false) || alias.invalidated;
  }
}

void with_aliases(Work work) {
  assert(is_in_masked_call() && !are_aliases_shown());
  const bool is_outermost = alias_count == 0;
  const auto leave = [&] {
    show_aliases(Aliases::kHidden);
    if (is_outermost) remove_aliases();
  };
  PG_TRY();
  if (is_outermost) {
    for (const NativeMethod* method : kNativeMethods) add_alias(*method);
  }
  show_aliases(Aliases::kShown);
  work();
  PG_CATCH();
  leave();
  PG_RE_THROW();
  PG_END_TRY();
  leave();
}

void show_aliases(Aliases state) {
  alias_state = state;
  for (const Alias& alias : std::span(aliases, alias_count))
    oid_in(*alias.entry) = state == Aliases::kShown ? alias.method->stock : alias.real;
}

bool are_aliases_shown() { return alias_state == Aliases::kShown; }

Oid oid_of(const NativeMethod& method) {
  for (const Alias& alias : std::span(aliases, alias_count)) {
    if (alias.method == &method) return alias.real;
  }
  return get_index_am_oid(method.name, true);
}

}  // namespace mmrel
