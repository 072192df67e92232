// Where in the file each partition's image and bin are. A local copy, which belongs to one process.
#pragma once

#include "mmrel/log/sorter.h"

namespace mmrel {

// Bytes within one page of the file; no kin of the arena's extents. The offset counts from the
// start of the page's head.
struct Extent {
  PageNumber page;
  uint16_t offset;
  uint16_t size;
};

// Seconds on the host's clock.
using Seconds = uint64_t;

struct DirectoryEntry {
  explicit DirectoryEntry(LocalMemory memory) : extents(memory) {}

  uint64_t stored_bytes() const;
  // An image has replaced all that the entry described. The caller adds its extents.
  void set_image(uint64_t bytes, uint64_t row_count);

  Vector<Extent> extents;  // the image's, then the bin's
  uint64_t image_bytes = 0;
  uint64_t image_rows = 0;
  uint64_t rows = 0;
  // The sequence number after that of the last batch which inserted a row.
  uint64_t inserts_end = 0;

  // Of the bin.
  uint64_t changes = 0;
  uint64_t ends = 0;
  Seconds since = 0;  // 0 while it is empty
};

class Directory {
 public:
  explicit Directory(LocalMemory memory) : memory_(memory), key_sets_(memory), entries_(memory) {}

  Fault decode(Bytes bytes, size_t file_pages, uint16_t version = kFormatVersion);
  void encode(Vector<std::byte>& bytes) const;

  size_t size() const { return entries_.size(); }
  DirectoryEntry& operator[](size_t partition) { return entries_[partition]; }
  const DirectoryEntry& operator[](size_t partition) const { return entries_[partition]; }
  auto begin() const { return entries_.begin(); }
  auto end() const { return entries_.end(); }

  // Those that have been declared and not dropped. The keys of any other do not count.
  const Vector<KeyShape>& key_sets() const { return key_sets_; }

  // Counts in the sorted records, made no earlier than `since`. Their bytes are not stored yet.
  void count_in(const Sorter& sorter, Seconds since);

  // For each page of the file, the bytes that extents use.
  Vector<uint32_t> bytes_by_page(size_t file_pages) const;

 private:
  LocalMemory memory_;
  Vector<KeyShape> key_sets_;
  Vector<DirectoryEntry> entries_;
};

}  // namespace mmrel
