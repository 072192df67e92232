#include "mmrel/access/ttree/collator.h"

#include "mmrel/pg/locales.h"
#include "mmrel/shims/internals/icu.h"

extern "C" {
#include "utils/varlena.h"
}

namespace mmrel {
namespace {

struct KnownCollation {
  Oid collation;
  const Collator* collator;
  KnownCollation* next;
};

// ICU's first level ends at this byte. The others would seldom be reached, and take time to make.
constexpr std::byte kEndOfIcuLevel{1};

}  // namespace

const Collator& Collator::of_bytes() {
  static constinit const Collator kBytes;
  return kBytes;
}

// A collation's locale never changes, so the server does not look it up twice either.
const Collator* Collator::of(Oid collation) {
  static KnownCollation* known = nullptr;
  for (const KnownCollation* entry = known; entry != nullptr; entry = entry->next) {
    if (entry->collation == collation) return entry->collator;
  }
  if (!OidIsValid(collation)) return nullptr;
  known =
      make_in<KnownCollation>(TopMemoryContext, KnownCollation{collation, make(collation), known});
  return known->collator;
}

// All processes must code an index's keys alike, so a passing failure has to be an error.
const Collator* Collator::make(Oid collation) {
  if (orders_by_bytes(collation)) return &of_bytes();
  Collator collator;
  collator.collation_ = collation;
  collator.icu_ = icu_locale_of(collation);
  if (collator.icu_ != nullptr) {
    collator.has_sound_keys_ = collator.keys_agree_on("a", "1") && collator.keys_agree_on("-", "1");
    return make_in<Collator>(TopMemoryContext, collator);
  }

  const std::string_view name = libc_locale_of(collation);
  if (name.empty() || LibcWeights::library_version() == nullptr) return nullptr;
  const Contractions contractions =
      is_latin(collation) ? Contractions::kNone : Contractions::kPossible;
  locale_t locale = newlocale(LC_COLLATE_MASK, name.data(), nullptr);
  if (locale == nullptr) {
    ereport(ERROR, errcode(ERRCODE_INVALID_PARAMETER_VALUE),
            errmsg("could not create locale \"%s\": %m", name.data()));
  }
  if (LibcWeights::orders_by_bytes(locale)) {
    freelocale(locale);
    return &of_bytes();
  }
  collator.libc_.emplace(locale, contractions);
  return make_in<Collator>(TopMemoryContext, collator);
}

// ICU's fast comparison of Latin text ignores some reorderings of digits, which its sort keys obey.
bool Collator::keys_agree_on(std::string_view a, std::string_view b) const {
  const Bytes texts[] = {std::as_bytes(std::span(a)), std::as_bytes(std::span(b))};
  std::byte keys[2][16] = {};
  const Bytes first(keys[0], write(texts[0], keys[0]));
  const Bytes second(keys[1], write(texts[1], keys[1]));
  return std::ranges::equal(first, second) || std::ranges::lexicographical_compare(first, second) ==
                                                  (compare_fully(texts[0], texts[1]) < 0);
}

size_t Collator::write(Bytes text, std::span<std::byte> room) const {
  if (!has_sound_keys_) return 0;
  if (libc_) return libc_->write(text, room, memory_in(CurrentMemoryContext));
  if (icu_ != nullptr) {
    const Bytes levels = room.first(write_icu_sort_key(icu_, text, room));
    return static_cast<size_t>(std::ranges::find(levels, kEndOfIcuLevel) - levels.begin());
  }
  const size_t size = std::min(text.size(), room.size());
  std::memcpy(room.data(), text.data(), size);
  return size;
}

std::optional<int> Collator::compare(Bytes a, Bytes b) const {
  if (precision() == Precision::kExact) {
    const int order = std::memcmp(a.data(), b.data(), std::min(a.size(), b.size()));
    if (order != 0) return order < 0 ? -1 : 1;
    return static_cast<int>(a.size() > b.size()) - static_cast<int>(a.size() < b.size());
  }
  if (a.size() == b.size() && std::memcmp(a.data(), b.data(), a.size()) == 0) return 0;
  return libc_ ? libc_->compare(a, b) : std::nullopt;
}

int Collator::compare_fully(Bytes a, Bytes b) const {
  if (const std::optional<int> order = compare(a, b)) return *order;
  const int order =
      varstr_cmp(reinterpret_cast<const char*>(a.data()), static_cast<int>(a.size()),
                 reinterpret_cast<const char*>(b.data()), static_cast<int>(b.size()), collation_);
  return std::clamp(order, -1, 1);
}

}  // namespace mmrel
