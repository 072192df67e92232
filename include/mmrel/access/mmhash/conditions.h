// What a scan's keys ask of a hash index: which codes to look under, and which keys to accept.
#pragma once

#include "mmrel/access/mmhash/reader.h"

extern "C" {
#include "access/skey.h"
}

namespace mmrel {

class Conditions {
 public:
  Conditions(Relation index, HashReader& reader, MemoryContext context)
      : index_(index), reader_(reader), context_(context), codes_(memory_in(context)) {}

  // The keys' operators must be the same in each call, and the keys must outlive their use here.
  void set_keys(std::span<ScanKeyData> keys);

  // The codes to search for. Nothing if a column has no condition, or the IN lists have too many
  // combinations.
  std::optional<std::span<const HashCode>> codes() const {
    if (!has_codes_) return std::nullopt;
    return std::span(codes_.data(), codes_.size());
  }
  // Whether the reader's key meets all the conditions.
  bool accept() const;

 private:
  struct Element {
    uint32_t hash;
    Datum value;
  };

  struct Condition {
    ScanKeyData* key;
    FmgrInfo* hash_function;
    FmgrInfo across_types;
    std::span<Element> elements;  // of an IN list, sorted by hash
  };

  void prepare(std::span<ScanKeyData> keys);
  void hash_elements(Condition& condition);
  void add_codes(size_t column, CodeBuilder code);

  Relation index_;
  HashReader& reader_;
  MemoryContext context_;
  MemoryContext lists_context_ = nullptr;
  std::span<Condition> conditions_;
  // For each column, the condition that the codes are computed from.
  Condition* chosen_[kMaxKeyColumns] = {};

  bool has_codes_ = false;
  Vector<HashCode> codes_;
};

}  // namespace mmrel
