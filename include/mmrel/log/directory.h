// Where in the file each partition's image and bin are. A local copy, which belongs to one process.
#pragma once

#include "mmrel/log/sorter.h"

namespace mmrel {

// Seconds on the host's clock.
using Seconds = uint64_t;

struct DirectoryEntry {
  explicit DirectoryEntry(LocalMemory memory) : extents(memory) {}

  uint64_t stored_bytes() const;
  // Resets the entry for a new image, which replaces the old image and the bin. The caller adds the
  // new image's extents.
  void set_image(uint64_t bytes, uint64_t row_count);

  Vector<Extent> extents;  // the image's, then the bin's; either may be in pages of the log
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
  // Drops the last entries, or adds entries of partitions that were never opened.
  void resize(size_t size);
  DirectoryEntry& operator[](size_t partition) { return entries_[partition]; }
  const DirectoryEntry& operator[](size_t partition) const { return entries_[partition]; }
  auto begin() { return entries_.begin(); }
  auto end() { return entries_.end(); }
  auto begin() const { return entries_.begin(); }
  auto end() const { return entries_.end(); }

  // The key sets that have been declared and not dropped. Keys of any other set are ignored.
  const Vector<KeyShape>& key_sets() const { return key_sets_; }

  // Adds the sorter's records, made no earlier than `since`, to the entries' counts and to the key
  // sets. Adopted records become part of an image that has no bin. The caller stores the sorter's
  // bins, and adds their extents.
  void add_sorted(const Sorter& sorter, Seconds since);

  // For each page of the file, the bytes that extents use.
  Vector<uint32_t> bytes_by_page(size_t file_pages) const;

 private:
  LocalMemory memory_;
  Vector<KeyShape> key_sets_;
  Vector<DirectoryEntry> entries_;
};

}  // namespace mmrel
