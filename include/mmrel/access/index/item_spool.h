// The entries of an index that is being built, within maintenance_work_mem.
//
// They are handled in *chunks* of as many as fit. If there is more than one chunk, all of them are
// in a temporary file.
#pragma once

#include "mmrel/access/index/build_item.h"

extern "C" {
#include "storage/buffile.h"
}

namespace mmrel {

// The share of maintenance_work_mem that is left for copies of keys. The items get the rest.
size_t bytes_for_keys();
size_t bytes_for_items();

// These raise an error if they fail.
void seek_in_temporary_file(BufFile* file, size_t offset);
void read_temporary_file(BufFile* file, std::span<std::byte> into);

// Allocates in the memory context that is current when it is made. After an error, the server
// removes the file.
class ItemSpool {
 public:
  ItemSpool();
  void release();

  void expect(size_t count) { buffer_.reserve(std::min(count, chunk_size_)); }
  // All items must be added before any is read.
  void add(std::span<const BuildItem> items);

  size_t size() const { return size_; }
  size_t chunk_size() const { return chunk_size_; }
  bool is_in_memory() const { return file_ == nullptr; }

  // Copies items, from the one with this number on.
  void read(size_t first, std::span<BuildItem> into);

  // Calls visit(items) for each chunk.
  template <typename Visit>
  void for_each_chunk(Visit visit) {
    for (size_t first = 0; first < size_; first += chunk_size_) visit(load_chunk(first));
  }
  // The same, and keeps what `change` does to the items.
  template <typename Change>
  void change_each_chunk(Change change) {
    for (size_t first = 0; first < size_; first += chunk_size_) {
      change(load_chunk(first));
      if (!is_in_memory()) write_buffer(first);
    }
  }

  // Frees the memory of a spool that is in its file. Only `read` may be called afterwards.
  void drop_buffer();

 private:
  std::span<BuildItem> load_chunk(size_t first);
  void write_unwritten();
  void write_buffer(size_t first);

  MemoryContext context_;
  size_t chunk_size_;
  Vector<BuildItem> buffer_;
  size_t size_ = 0;
  size_t written_ = 0;
  BufFile* file_ = nullptr;
};

}  // namespace mmrel
