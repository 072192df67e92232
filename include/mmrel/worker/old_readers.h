// Frees the old blocks of large values that the evictor has moved, once nobody can be reading them.
//
// Whoever keeps the address of a large value without a pin has a snapshot, and a lock on the table.
// Only for the evictor.
#pragma once

// clang-format off
#include <boost/container/map.hpp>
// clang-format on

#include "mmrel/table/table.h"

extern "C" {
#include "storage/lock.h"
}

namespace mmrel {

class OldReaders {
 public:
  // True while more is left to free. Allocates in the current memory context.
  bool free_unread_values();

 private:
  using Readers = Vector<VirtualTransactionId>;

  void list_readers_of(const FileKey& key);
  bool free_unread_values_of(const FileKey& key);

  LocalMemory memory_ = memory_in(TopMemoryContext);
  // For each table with such blocks, the transactions that the older of them wait for.
  boost::container::map<FileKey, Readers, std::less<>,
                        LocalAllocator<std::pair<const FileKey, Readers>>>
      readers_{memory_};
};

}  // namespace mmrel
