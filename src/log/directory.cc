#include "mmrel/log/directory.h"

#include <cassert>

namespace mmrel {
namespace {

// In the order in which they are stored.
constexpr uint64_t DirectoryEntry::*kCounts[] = {
    &DirectoryEntry::image_bytes, &DirectoryEntry::image_rows, &DirectoryEntry::rows,
    &DirectoryEntry::changes,     &DirectoryEntry::ends,       &DirectoryEntry::since};

// Returns the number of inserts that have joined the image.
uint64_t add_adopted(DirectoryEntry& entry, const Sorter::Sorted& sorted, Seconds since) {
  const std::span<const Extent> adopted = sorted.adopted();
  if (adopted.empty()) return 0;
  entry.extents.insert(entry.extents.end(), adopted.begin(), adopted.end());
  if (entry.since == 0 && sorted.adopted_end_in_piece) entry.since = since;
  if (entry.since != 0) return 0;
  entry.image_bytes = entry.stored_bytes();
  entry.image_rows += sorted.adopted_inserts;
  return sorted.adopted_inserts;
}

}  // namespace

uint64_t DirectoryEntry::stored_bytes() const {
  uint64_t bytes = 0;
  for (const Extent& extent : extents) bytes += extent.size;
  return bytes;
}

void DirectoryEntry::set_image(uint64_t bytes, uint64_t row_count) {
  assert(row_count <= kMaxSlots);
  extents.clear();
  image_bytes = bytes;
  image_rows = rows = row_count;
  changes = ends = since = 0;
}

Fault Directory::decode(Bytes bytes, size_t file_pages, uint16_t version) {
  assert(is_known_version(version));
  constexpr Fault kMalformed = {"The directory is malformed."};
  ByteReader reader(bytes);
  if (version >= kFirstVersionWithKeySets && !reader.empty()) {
    for (uint64_t sets = reader.varint(); sets > 0; sets--) {
      const std::optional<KeyShape> shape = read_shape(reader);
      if (!shape) return kMalformed;
      key_sets_.push_back(*shape);
    }
    if (reader.failed()) return kMalformed;
  }

  while (!reader.empty()) {
    DirectoryEntry& entry = entries_.emplace_back(memory_);
    for (const auto count : kCounts) entry.*count = reader.varint();
    if (version >= kFirstVersionWithOrders) entry.inserts_end = reader.varint();
    for (uint64_t extents = reader.varint(); extents > 0; extents--) {
      const uint64_t page = reader.varint();
      const uint64_t offset = reader.varint();
      const uint64_t size = reader.varint();
      if (page == 0 || offset < sizeof(PageHead) || offset > UINT16_MAX || size > UINT16_MAX)
        return kMalformed;
      if (page >= file_pages) {
        return {.damage = "The file ends before this page.", .page = static_cast<PageNumber>(page)};
      }
      entry.extents.push_back({static_cast<PageNumber>(page), static_cast<uint16_t>(offset),
                               static_cast<uint16_t>(size)});
    }
    if (reader.failed() || entry.image_bytes > entry.stored_bytes() || entry.rows > kMaxSlots ||
        entries_.size() > kMaxPartitions) {
      return kMalformed;
    }
  }
  return {};
}

void Directory::encode(Vector<std::byte>& bytes) const {
  const auto put = [&](uint64_t value) {
    std::byte encoded[kMaxVarintSize];
    bytes.insert(bytes.end(), encoded, put_varint(encoded, value));
  };
  put(key_sets_.size());
  for (const KeyShape& shape : key_sets_) {
    bytes.resize(bytes.size() + encoded_size(shape));
    put_shape(bytes.data() + bytes.size() - encoded_size(shape), shape);
  }
  for (const DirectoryEntry& entry : entries_) {
    for (const auto count : kCounts) put(entry.*count);
    put(entry.inserts_end);
    put(entry.extents.size());
    for (const Extent& extent : entry.extents) {
      put(static_cast<uint64_t>(extent.page));
      put(extent.offset);
      put(extent.size);
    }
  }
}

void Directory::resize(size_t size) {
  while (entries_.size() > size) entries_.pop_back();
  while (entries_.size() < size) entries_.emplace_back(memory_);
}

void Directory::add_sorted(const Sorter& sorter, Seconds since) {
  since = std::max<Seconds>(since, 1);
  key_sets_.insert(key_sets_.end(), sorter.declared().begin(), sorter.declared().end());
  const auto is_dropped = [&](const KeyShape& shape) {
    return std::ranges::count(sorter.dropped(), shape.id) > 0;
  };
  key_sets_.erase(std::remove_if(key_sets_.begin(), key_sets_.end(), is_dropped), key_sets_.end());
  resize(std::max(size(), sorter.size()));
  for (size_t partition = 0; partition < sorter.size(); partition++) {
    const Sorter::Sorted* sorted = sorter.find(partition);
    if (sorted == nullptr) continue;
    DirectoryEntry& entry = entries_[partition];
    if (sorted->reopened) entry.set_image(0, 0);
    const uint64_t added = sorted->inserts + sorted->copies;
    entry.rows = std::min(std::max(entry.rows + added, sorted->ends) - sorted->ends, kMaxSlots);
    entry.inserts_end = std::max(entry.inserts_end, sorted->inserts_end);
    const uint64_t in_image = add_adopted(entry, *sorted, since);
    entry.changes += added - in_image + sorted->updates + sorted->ends;
    // An end that follows a copy is not counted as waste, since the copy keeps the large values.
    entry.ends += sorted->ends - std::min(sorted->ends, sorted->copies);
    if (entry.since == 0 && !sorted->bin.bytes().empty()) entry.since = since;
  }
}

Vector<uint32_t> Directory::bytes_by_page(size_t file_pages) const {
  Vector<uint32_t> bytes(file_pages, 0, memory_);
  for (const DirectoryEntry& entry : entries_) {
    for (const Extent& extent : entry.extents)
      bytes[static_cast<size_t>(extent.page)] += extent.size;
  }
  return bytes;
}

}  // namespace mmrel
