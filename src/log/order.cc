#include "mmrel/log/order.h"

#include <algorithm>
#include <cassert>

namespace mmrel {
namespace {

using Wide = unsigned __int128;

// A block has two columns: the differences (steps) between successive codes, and those between
// successive rows. Flipping the top bit makes negative steps compare below positive ones.
constexpr uint64_t kSignOfStep = uint64_t{1} << 63;

// Subtracts the least step from each, drops the trailing zero bits that all share, and bit-packs
// the rest.
std::byte* pack_steps(std::byte* out, std::span<const uint64_t> steps, uint64_t sign) {
  uint64_t least = steps.empty() ? sign : UINT64_MAX;
  for (const uint64_t step : steps) least = std::min(least, step ^ sign);
  uint64_t used = 0;
  for (const uint64_t step : steps) used |= (step ^ sign) - least;
  const int shift = used != 0 ? std::countr_zero(used) : 0;
  const auto width = static_cast<int>(std::bit_width(used >> shift));

  const uint64_t base = least ^ sign;
  out = put_varint(out, to_zigzag(base));
  *out++ = static_cast<std::byte>(shift);
  *out++ = static_cast<std::byte>(width);
  Wide pending = 0;
  int bits = 0;
  for (const uint64_t step : steps) {
    pending |= static_cast<Wide>((step - base) >> shift) << bits;
    for (bits += width; bits >= 8; bits -= 8, pending >>= 8)
      *out++ = static_cast<std::byte>(pending);
  }
  if (bits > 0) *out++ = static_cast<std::byte>(pending);
  return out;
}

// The caller has set the first entry's field.
bool unpack_steps(ByteReader& reader, std::span<OrderEntry> entries, uint64_t OrderEntry::*field) {
  const uint64_t base = from_zigzag(reader.varint());
  const uint64_t shift = reader.varint();
  const uint64_t width = reader.varint();
  if (shift >= 64 || width > 64 - shift) return false;
  const Bytes packed = reader.take(((entries.size() - 1) * width + 7) / 8);
  if (reader.failed()) return false;

  std::byte padded[8 * kEntriesPerBlock + sizeof(Wide)];
  std::fill_n(std::ranges::copy(packed, padded).out, sizeof(Wide), std::byte{0});
  const auto mask = static_cast<uint64_t>((Wide{1} << width) - 1);
  uint64_t value = entries[0].*field;
  for (size_t at = 1, bit = 0; at < entries.size(); at++, bit += width) {
    const auto rest = static_cast<uint64_t>(load_unaligned<Wide>(padded + bit / 8) >> bit % 8);
    entries[at].*field = value += base + ((rest & mask) << shift);
  }
  return true;
}

std::byte* encode_block(std::byte* out, std::span<const OrderEntry> entries) {
  assert(!entries.empty() && entries.size() <= kEntriesPerBlock);
  uint64_t codes[kEntriesPerBlock];
  uint64_t rows[kEntriesPerBlock];
  const size_t count = entries.size() - 1;
  for (size_t at = 0; at < count; at++) {
    codes[at] = entries[at + 1].code - entries[at].code;
    rows[at] = entries[at + 1].row - entries[at].row;
  }
  out = put_varint(out, entries[0].row);
  return pack_steps(pack_steps(out, {codes, count}, 0), {rows, count}, kSignOfStep);
}

}  // namespace

bool is_plausible(const OrderRoot& root) {
  return (root.has_order() || root.entries == 0) && root.entries <= kMaxPartitions * kMaxSlots &&
         root.block_count() * sizeof(Fence) <= root.size &&
         root.size <=
             root.block_count() * (kMaxBlockSize + sizeof(Fence)) + KeyDictionary::kMaxSavedSize;
}

void OrderEncoder::add(std::span<const OrderEntry> entries, Vector<std::byte>& bytes) {
  for (const OrderEntry entry : entries) {
    assert(count_ == 0 || block_[count_ - 1].code <= entry.code);
    block_[count_++] = entry;
    if (count_ == kEntriesPerBlock) add_block(bytes);
  }
}

void OrderEncoder::add_block(Vector<std::byte>& bytes) {
  std::byte encoded[kMaxBlockSize];
  std::byte* end = encode_block(encoded, {block_, std::exchange(count_, 0)});
  fences_.push_back({block_[0].code, size_});
  size_ += static_cast<size_t>(end - encoded);
  bytes.insert(bytes.end(), encoded, end);
}

void OrderEncoder::finish(size_t start, Vector<std::byte>& bytes) {
  if (count_ > 0) add_block(bytes);
  for (Fence& fence : fences_) fence.offset += start;
  const Bytes fences = std::as_bytes(std::span(fences_.data(), fences_.size()));
  bytes.insert(bytes.end(), fences.data(), fences.data() + fences.size());
}

bool decode_block(Bytes bytes, uint64_t first_code, std::span<OrderEntry> entries) {
  assert(!entries.empty() && entries.size() <= kEntriesPerBlock);
  ByteReader reader(bytes);
  entries[0] = {first_code, reader.varint()};
  return unpack_steps(reader, entries, &OrderEntry::code) &&
         unpack_steps(reader, entries, &OrderEntry::row) &&
         std::ranges::is_sorted(entries, {}, &OrderEntry::code) &&
         std::ranges::all_of(entries, [](const OrderEntry& entry) {
           return entry.row < kMaxPartitions * kMaxSlots;
         });
}

}  // namespace mmrel
