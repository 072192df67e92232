// Bins and images: the records of one partition, all of transactions that every snapshot sees.
//
// An image is the shortest bin that gives the same partition: an open record, and an insert and
// the keys for each row. So an image followed by its bin is again a bin. Belongs to one process.
#pragma once

#include "mmrel/log/format.h"
#include "mmrel/memory/local.h"
#include "mmrel/storage/partition.h"

namespace mmrel {

class Bin {
 public:
  explicit Bin(LocalMemory memory) : bytes_(memory) {}

  // Adds a record's head, and returns where the caller must write its body.
  std::byte* add(Xid xid, RecordKind kind, SlotId slot, size_t body_size);
  void clear() {
    bytes_.clear();
    author_.reset();
  }

  Bytes bytes() const { return {bytes_.data(), bytes_.size()}; }

 private:
  Vector<std::byte> bytes_;
  std::optional<Xid> author_;
};

// Appends the partition's image. Nobody else may use the partition, and all its rows must be
// frozen.
void write_image(Partition& partition, Bin& image, LocalMemory memory);

}  // namespace mmrel
