// Where each field sits in a slot.
//
// A slot is a header, the fields by falling alignment, and a bitmap of nulls. A field is either the
// value itself or, for a column of variable width, a StringRef. A layout never changes, and lives
// as long as its segment.
#pragma once

#include <cassert>
#include <cstdint>
#include <span>

#include "mmrel/memory/account.h"
#include "mmrel/memory/bytes.h"

namespace mmrel {

inline constexpr size_t kMaxColumns = 1600;
inline constexpr size_t kSlotHeaderSize = 16;

// The size in bytes of a column's values: any number up to kWidest, or kVariable. Wider types are
// kept as strings, which guarantees that a slot of kMaxColumns fields fits in a partition.
enum class Width : uint8_t { kVariable = 0, kWidest = 16 };

using ColumnSet = Bitmap<kMaxColumns>;

// A value on its way into or out of a row. `data` is null for SQL's NULL.
struct Value {
  const std::byte* data = nullptr;
  size_t size = 0;

  bool is_null() const { return data == nullptr; }
};

struct ColumnValue {
  uint16_t column;
  Value value;
};

class Layout {
 public:
  struct Field {
    uint16_t offset;
    uint8_t size;
    Width width;

    bool is_string() const { return width == Width::kVariable; }
  };

  // Null when memory is full. Release it with Account::release.
  static Layout* create(Account& account, std::span<const Width> widths, const Layout* next);

  bool describes(std::span<const Width> widths) const;
  // The next layout of the same segment.
  const Layout* next() const { return next_; }

  size_t column_count() const { return column_count_; }
  const Field& field(size_t column) const {
    assert(column < column_count_);
    return reinterpret_cast<const Field*>(this + 1)[column];
  }
  size_t slot_size() const { return slot_size_; }

  // The StringRefs of a slot are adjacent, right after its header.
  size_t string_count() const { return string_count_; }
  static constexpr size_t string_offset(size_t string) { return kSlotHeaderSize + string * 8; }

  size_t nulls_offset() const { return nulls_offset_; }
  static bool is_null_in(const std::byte* nulls, size_t column) {
    return (nulls[column / 8] & null_bit(column)) != std::byte{0};
  }
  bool is_null(const std::byte* slot, size_t column) const {
    assert(column < column_count_);
    return is_null_in(slot + nulls_offset_, column);
  }
  void set_null(std::byte* slot, size_t column, bool null) const {
    assert(column < column_count_);
    std::byte& bits = slot[nulls_offset_ + column / 8];
    bits = null ? bits | null_bit(column) : bits & ~null_bit(column);
  }

 private:
  static std::byte null_bit(size_t column) { return std::byte{1} << (column % 8); }

  const Layout* next_ = nullptr;
  uint16_t column_count_ = 0;
  uint16_t string_count_ = 0;
  uint16_t nulls_offset_ = 0;
  uint16_t slot_size_ = 0;
  // The fields follow.
};

}  // namespace mmrel
