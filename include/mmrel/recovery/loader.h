// What opening a table and recovering its partitions share.
#pragma once

#include "mmrel/recovery/stored_table.h"

namespace mmrel {

// A file's directory, and the means to replay what it names. The caller provides a memory context
// for it.
class Loader final : public PartitionSource {
 public:
  // A mirror brings a Replay that outlasts the load.
  Loader(const TableFile& file, StoredTable& table, Mirror* mirror = nullptr);

  void read_directory() { reader.read_directory(directory, directory_pages); }
  void replay_stored(PartitionId id, std::span<const Extent> extents, Bytes unsorted = {}) {
    reader.replay(replay, id, extents, unsorted, bytes_);
  }

  // These make an absent partition present, by its recipe. The caller holds the load gate.
  // For one that is yet to get records from the log, and so is not sealed.
  void recover(Partition& partition) override { recover_and(partition, nullptr); }
  void recover_sealed(Partition& partition) { recover_and(partition, finish_replay); }

  LocalMemory memory;
  FileReader reader;
  Directory directory;
  Vector<PageNumber> directory_pages;
  std::optional<Replay> own_replay;
  Replay& replay;

 private:
  void recover_and(Partition& partition, void (*finish)(const PartitionGuard&));

  StoredTable& table_;
  Vector<std::byte> bytes_;
};

}  // namespace mmrel
