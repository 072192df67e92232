// What opening a table and recovering its partitions share.
#pragma once

#include "mmrel/recovery/stored_table.h"

namespace mmrel {

// A file's directory, and the means to replay what it names. It allocates in the current memory
// context.
class Loader final : public PartitionSource {
 public:
  // With a mirror, the loader uses the mirror's Replay, which outlasts the load.
  Loader(const TableFile& file, StoredTable& table, Mirror* mirror = nullptr);

  void read_directory() { reader.read_directory(directory, directory_pages); }
  void replay_stored(PartitionId id, std::span<const Extent> extents, Bytes unsorted = {}) {
    reader.replay(replay, id, extents, unsorted, bytes_);
  }

  // These load an absent partition by its load plan. The caller holds the load gate. recover does
  // not seal the partition, because more records from the log are to follow.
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
