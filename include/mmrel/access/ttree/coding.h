// How a datum becomes its part of a prefix, for the comparison functions whose order is known.
#pragma once

#include "mmrel/access/ttree/collator.h"
#include "mmrel/index/normalized_key.h"
#include "mmrel/index/spellings.h"
#include "mmrel/pg/versions.h"
#include "mmrel/shims/internals/sort_support.h"

namespace mmrel {

enum class Coding : uint8_t {
  kNone,
  kBool,
  kInt16,
  kInt32,
  kInt64,
  kOid,
  kFloat4,
  kFloat8,
  kUuid,
  // The abbreviated keys that the server sorts by.
  kAbbreviated,
  kNumeric,
  // Strings, which a Collator turns into sort keys.
  kBytea,
  kText,
  kPaddedText,
  kName,
};

constexpr bool is_string(Coding coding) {
  using enum Coding;
  return coding == kBytea || coding == kText || coding == kPaddedText || coding == kName;
}

// The size of a signed integer's code. 0 for any other coding.
constexpr unsigned integer_bits(Coding coding) {
  using enum Coding;
  if (coding == kInt16) return 16;
  if (coding == kInt32) return 32;
  return coding == kInt64 ? 64 : 0;
}

// Whether making a code calls no function of the server, and so may be done under a latch.
constexpr bool is_safe_under_latch(Coding coding) {
  return coding != Coding::kAbbreviated && coding != Coding::kNumeric && !is_string(coding);
}

// The coding of a comparison function's second argument, if it needs no sort support.
Coding coding_of(Oid function, Oid collation);
// The coding that the sort support of a column with this comparison function allows.
Coding coding_of(const ColumnSortSupport& quick, Oid function);

// The order of a comparison function's strings. Null unless it has a string's coding.
const Collator* collator_of(Oid function, Oid collation);

// What a key is normalized for. An entry's key may add to the index's dictionary.
enum class KeyUse : uint8_t { kSearch, kEntry };

// Makes the codes of one column. Below, `as` is the coding of the datum's own type, which need not
// be the column's.
struct Coder {
  Coding coding;
  ColumnSortSupport* quick;  // null if the column has no sort support, or needs none
  const Collator* collator;  // null unless the column has a string's coding
  Spellings* spellings;      // null unless this is the index's first collated column

  // Not for strings. An integer that is too wide for the column has no code.
  std::optional<Code> code_of(Datum datum, Coding as) const;
  // False if the datum's entries may have more bytes for this column than were added.
  bool add_to(NormalizedKey& key, Datum datum, Coding as, SortDirection direction,
              KeyUse use) const;
  // Compares a string of the column with another, if that needs no call to the server.
  std::optional<int> compare_strings(Datum own, Datum other, Coding as) const;
};

}  // namespace mmrel
