#include "mmrel/access/index/item_spool.h"

namespace mmrel {

size_t bytes_for_keys() { return static_cast<size_t>(maintenance_work_mem) * 1024 / 8; }
size_t bytes_for_items() { return 7 * bytes_for_keys(); }

ItemSpool::ItemSpool()
    : context_(CurrentMemoryContext),
      chunk_size_(bytes_for_items() / sizeof(BuildItem)),
      buffer_(bulk_memory_in(context_)) {}

void ItemSpool::release() {
  if (file_ != nullptr) BufFileClose(std::exchange(file_, nullptr));
}

void ItemSpool::add(std::span<const BuildItem> items) {
  assert(written_ + buffer_.size() == size_);
  while (!items.empty()) {
    if (buffer_.size() == chunk_size_) write_unwritten();
    const size_t count = std::min(items.size(), chunk_size_ - buffer_.size());
    if (buffer_.capacity() < buffer_.size() + count)
      buffer_.reserve(std::min(2 * buffer_.size() + count, chunk_size_));
    buffer_.insert(buffer_.end(), items.data(), items.data() + count);
    size_ += count;
    items = items.subspan(count);
  }
}

void ItemSpool::read(size_t first, std::span<BuildItem> into) {
  assert(first + into.size() <= size_);
  if (is_in_memory()) {
    std::copy_n(buffer_.data() + first, into.size(), into.data());
    return;
  }
  write_unwritten();
  seek_in_temporary_file(file_, first * sizeof(BuildItem));
  read_temporary_file(file_, std::as_writable_bytes(into));
}

void ItemSpool::drop_buffer() {
  assert(!is_in_memory() && written_ == size_);
  buffer_.clear();
  buffer_.shrink_to_fit();
}

std::span<BuildItem> ItemSpool::load_chunk(size_t first) {
  if (!is_in_memory()) {
    write_unwritten();
    buffer_.resize(std::min(chunk_size_, size_ - first), boost::container::default_init);
    read(first, {buffer_.data(), buffer_.size()});
  }
  return {buffer_.data(), buffer_.size()};
}

void ItemSpool::write_unwritten() {
  if (written_ == size_) return;
  if (file_ == nullptr) {
    MemoryContext outer = MemoryContextSwitchTo(context_);
    file_ = BufFileCreateTemp(false);
    MemoryContextSwitchTo(outer);
  }
  write_buffer(std::exchange(written_, size_));
  buffer_.clear();
}

void ItemSpool::write_buffer(size_t first) {
  seek_in_temporary_file(file_, first * sizeof(BuildItem));
  BufFileWrite(file_, buffer_.data(), buffer_.size() * sizeof(BuildItem));
}

void seek_in_temporary_file(BufFile* file, size_t offset) {
  if (BufFileSeek(file, 0, static_cast<off_t>(offset), SEEK_SET) != 0) {
    ereport(ERROR, errcode(ERRCODE_IO_ERROR),
            errmsg("could not seek in a temporary file of index entries"));
  }
}

void read_temporary_file(BufFile* file, std::span<std::byte> into) {
  if (BufFileRead(file, into.data(), into.size()) != into.size()) {
    ereport(ERROR, errcode(ERRCODE_IO_ERROR),
            errmsg("a temporary file of index entries is shorter than expected"));
  }
}

}  // namespace mmrel
