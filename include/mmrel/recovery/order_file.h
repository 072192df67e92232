// The file of a native index: the name of its key set, and its saved order.
//
// A new order goes to pages that the old one does not use, and takes effect when the root is
// written. Since an order can always be made again, damage raises no error: the reader reports it,
// and its caller does without the order.
#pragma once

#include "mmrel/log/order.h"
#include "mmrel/recovery/table_file.h"

namespace mmrel {

struct SavedOrder {
  OrderPageHead head;
  OrderRoot root;
};

std::optional<SavedOrder> read_order_root(const TableFile& file);

// Gives the file a root without an order. Nobody else may write the file meanwhile.
void name_key_set(const TableFile& file, uint64_t file_id, KeySetId set);

// The bytes of a new order, which are read once.
class OrderStream {
 public:
  // Fills the buffer with the next bytes.
  virtual void read(std::span<std::byte> into) = 0;

 protected:
  ~OrderStream() = default;
};

// Writes root.size bytes of the stream as the new order, and then the root, with their place filled
// in. Nobody else may write the file meanwhile.
void write_order(const TableFile& file, uint64_t file_id, OrderRoot root, OrderStream& stream);

// Belongs to one process.
class OrderReader {
 public:
  OrderReader(const TableFile& file, const SavedOrder& order) : file_(file), order_(order) {}

  // Whether the order is damaged, or has been overwritten. Entries read since then are meaningless.
  bool failed() const { return failed_; }

  size_t size() const { return order_.root.entries; }

  // The result is valid until the next call.
  std::span<const OrderEntry> block(size_t number) {
    if (number != block_) read_block(number);
    return {entries_, count_};
  }
  OrderEntry operator[](size_t place) {
    assert(place < size());
    return block(place / kEntriesPerBlock)[place % kEntriesPerBlock];
  }

  size_t count_below(uint64_t code);

  // The saved KeyDictionary, in the current memory context. Nothing if it is damaged.
  std::optional<Bytes> dictionary();

 private:
  struct PageCopy {
    size_t number = 0;
    size_t size = 0;
    std::byte bytes[kPageRoom];
  };

  Fence fence(size_t number);
  void read_block(size_t number);
  void read(PageCopy& page, uint64_t offset, std::span<std::byte> bytes);

  TableFile file_;
  SavedOrder order_;
  bool failed_ = false;
  size_t block_ = SIZE_MAX;
  size_t count_ = 0;
  OrderEntry entries_[kEntriesPerBlock] = {};
  PageCopy fences_;
  PageCopy blocks_;
};

}  // namespace mmrel
