// The field of a variable-width column: eight bytes that say where the value is.
//
// Exactly one field, in a slot or in an undo note, owns each value, except that several may share a
// large one. All zero is the empty string, and is what a null field holds.
#pragma once

#include <cassert>
#include <cstdint>

#include "mmrel/memory/bytes.h"

namespace mmrel {

class StringRef {
 public:
  enum class Place : uint8_t {
    kField = 0,  // in the reference itself
    kHeap,       // in the partition's string heap
    kSpilled,    // in an arena block, because the heap had no room
    kLarge,      // in a LargeValue, because it is too long for the heap
  };

  static constexpr size_t kLongestInField = 7;
  static constexpr size_t kLongestInHeap = 2048;
  static constexpr size_t kLargeHeaderSize = 24;

  StringRef() = default;

  static StringRef at(const std::byte* field) { return StringRef(load_unaligned<uint64_t>(field)); }
  void store(std::byte* field) const { store_unaligned(field, bits_); }

  static StringRef in_field(Bytes value) {
    assert(value.size() <= kLongestInField);
    uint64_t bits = 0;
    std::memcpy(&bits, value.data(), value.size());
    return StringRef(bits | uint64_t{value.size()} << kFieldSizeShift);
  }
  static StringRef in_heap(size_t offset, size_t size) { return {Place::kHeap, offset, size}; }
  static StringRef spilled(const void* block, size_t size) {
    return {Place::kSpilled, std::bit_cast<uintptr_t>(block), size};
  }
  static StringRef large(const void* block) {
    return {Place::kLarge, std::bit_cast<uintptr_t>(block), 0};
  }

  Place place() const { return static_cast<Place>(bits_ >> kPlaceShift); }
  std::byte* block() const {
    assert(place() == Place::kSpilled || place() == Place::kLarge);
    return pointer_from_bits<std::byte>(bits_);
  }
  size_t heap_offset() const {
    assert(place() == Place::kHeap);
    return bits_ & kAddressMask;
  }

  // For loops that must not branch on the place, which is kField or kHeap unless is_outside().
  bool is_outside() const { return (bits_ >> kPlaceShift) > 1; }
  bool is_in_heap() const { return place() == Place::kHeap; }
  size_t offset_if_in_heap() const { return static_cast<uint16_t>(bits_); }
  size_t size_if_in_heap() const { return (bits_ >> kAddressBits) & kSizeMask; }
  size_t size_if_in_field() const { return bits_ >> kFieldSizeShift; }

  size_t size() const {
    switch (place()) {
      case Place::kField:
        return bits_ >> kFieldSizeShift;
      case Place::kLarge:
        return load_unaligned<uint32_t>(block());
      default:
        return (bits_ >> kAddressBits) & kSizeMask;
    }
  }

  // For a value in the field, the result points into this object.
  const std::byte* data(const std::byte* frame) const {
    switch (place()) {
      case Place::kField:
        return reinterpret_cast<const std::byte*>(&bits_);
      case Place::kHeap:
        return frame + heap_offset();
      case Place::kSpilled:
        return block();
      default:
        return block() + kLargeHeaderSize;
    }
  }

  // The value of a field that nobody is changing.
  static Bytes bytes_at(const std::byte* field, const std::byte* frame) {
    const StringRef string = at(field);
    return {string.place() == Place::kField ? field : string.data(frame), string.size()};
  }

 private:
  static constexpr int kPlaceShift = 62;
  static constexpr int kFieldSizeShift = 56;
  static constexpr uint64_t kSizeMask = 0xfff;

  explicit StringRef(uint64_t bits) : bits_(bits) {}
  StringRef(Place place, uint64_t address, uint64_t size)
      : bits_(static_cast<uint64_t>(place) << kPlaceShift | size << kAddressBits | address) {
    assert(address <= kAddressMask && size <= kLongestInHeap);
  }

  uint64_t bits_ = 0;
};

}  // namespace mmrel
