// An order on its way from an index to its file: encoded, and in a temporary file if it does not
// fit in maintenance_work_mem.
#pragma once

#include "mmrel/access/index/item_spool.h"
#include "mmrel/recovery/order_file.h"

namespace mmrel {

// Allocates in the current memory context. After an error, the server removes the file.
class OrderSpool final : public OrderSink, public OrderStream {
 public:
  void add(std::span<const OrderEntry> entries) override;
  size_t entry_count() const { return entry_count_; }

  // Ends the entries, and puts these bytes before them. They must outlast the reading. Returns the
  // size of the whole stream.
  size_t finish(Bytes dictionary);
  void read(std::span<std::byte> into) override;
  void release();

 private:
  OrderEncoder encoder_{bulk_memory_in(CurrentMemoryContext)};
  size_t entry_count_ = 0;

  // The three parts of the stream, in order, as far as they are unread.
  Bytes dictionary_;
  BufFile* file_ = nullptr;
  size_t bytes_in_file_ = 0;
  Vector<std::byte> tail_{bulk_memory_in(CurrentMemoryContext)};
  size_t tail_read_ = 0;
};

}  // namespace mmrel
