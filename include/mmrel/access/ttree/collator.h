// How a collation's strings become sort keys.
#pragma once

#include "mmrel/index/libc_weights.h"
#include "mmrel/index/prefix.h"
#include "mmrel/pg/versions.h"

namespace mmrel {

// Belongs to one process, and lasts as long.
class Collator {
 public:
  // Null if nothing is known about the order but what the server's comparison says.
  static const Collator* of(Oid collation);
  static const Collator& of_bytes();

  // Whether equal sort keys mean equal strings.
  Precision precision() const {
    return libc_ || icu_ != nullptr ? Precision::kPartial : Precision::kExact;
  }

  // Writes as much of the text's sort key as fits, and returns that size. It adds no zero byte.
  size_t write(Bytes text, std::span<std::byte> room) const;

  // Whether all of the sort key of a text of this size takes much longer to make than its start.
  bool is_slow_for(size_t size) const {
    return size > (libc_ && !libc_->has_tables() ? 48 : 96) && precision() == Precision::kPartial;
  }

  // -1, 0 or 1, or nothing if only the server's comparison can tell.
  std::optional<int> compare(Bytes a, Bytes b) const;
  int compare_fully(Bytes a, Bytes b) const;

 private:
  static const Collator* make(Oid collation);
  bool keys_agree_on(std::string_view a, std::string_view b) const;

  Oid collation_ = InvalidOid;
  std::optional<LibcWeights> libc_;
  pg_locale_t icu_ = nullptr;
  // Whether sort keys order as the comparison does. If not, all strings get the same, empty one.
  bool has_sound_keys_ = true;
};

}  // namespace mmrel
