// Sorts the start of a log into a bin for each partition, in local memory.
//
// It drops the batches of aborted transactions, and stops for good at the first batch that is
// recent. Replaying the bins and then the rest of the log equals replaying the whole log.
//
// The records of a bulk load already lie together by partition. The sorter does not copy those, but
// adopts them: it notes their extents in the log's pages.
#pragma once

#include "mmrel/log/bin.h"
#include "mmrel/log/key_records.h"
#include "mmrel/log/log_reader.h"

namespace mmrel {

class Sorter {
 public:
  // A partition's records: first the adopted ones, and then those in the bin.
  struct Sorted {
    explicit Sorted(LocalMemory memory) : bin(memory), runs(memory) {}

    std::span<const Extent> adopted() const { return {runs.data(), adopted_runs}; }

    Bin bin;
    // Where the records lie, up to the first one that changes a row and so could not be in an
    // image. The first `adopted_runs` are adopted, and the records of the others are in the bin.
    Vector<Extent> runs;
    size_t run_bytes = 0;
    uint32_t adopted_runs = 0;
    uint32_t adopted_inserts = 0;
    bool adopted_end_in_piece = false;
    bool has_changed_row = false;

    bool reopened = false;  // if so, the old image and bin are obsolete
    bool ends_in_piece = false;
    uint64_t inserts = 0;
    uint64_t copies = 0;
    uint64_t updates = 0;
    uint64_t ends = 0;
    uint64_t inserts_end = 0;  // as in a DirectoryEntry
  };

  // `sorted` is the root page's sorted_sequence, and `partition_count` the directory's size.
  Sorter(uint64_t sorted, size_t partition_count, OutcomeSource& outcomes, LocalMemory memory)
      : outcomes_(outcomes),
        memory_(memory),
        known_partitions_(partition_count),
        partitions_(memory),
        declared_(memory),
        dropped_(memory),
        next_sequence_(sorted) {}

  // Sorts the log's next batches for as long as wanted(batch) holds. The first batch that is not
  // sorted stays in the reader.
  template <typename Wanted>
  Fault sort(LogReader& log, Wanted wanted) {
    for (const Batch* batch = nullptr; (batch = log.peek()) != nullptr && wanted(*batch);) {
      if (const Fault fault = add_batch(*batch)) return fault;
      if (blocker_) break;
      log.pop();
    }
    return log.fault();
  }
  Fault sort(LogReader& log) {
    return sort(log, [](const Batch& /*batch*/) { return true; });
  }

  // The transaction at whose batch the sort has stopped.
  std::optional<Xid> blocker() const { return blocker_; }
  // One more than the sequence number of the last batch that is sorted.
  uint64_t next_sequence() const { return next_sequence_; }
  // The size of the batches sorted so far, with their heads.
  size_t log_bytes() const { return log_bytes_; }
  // The size of the bins.
  size_t bin_bytes() const { return bin_bytes_; }

  // The number of rows that those batches insert or the number that they end, whichever is larger.
  uint64_t turnover() const { return std::max(inserted_, ended_); }

  // One more than the highest partition that has a record.
  size_t size() const { return partitions_.size(); }
  // Null for a partition without a record.
  const Sorted* find(size_t partition) const {
    if (partition >= size()) return nullptr;
    const Sorted& sorted = partitions_[partition];
    return sorted.adopted_runs > 0 || !sorted.bin.bytes().empty() ? &sorted : nullptr;
  }

  // The key sets that the sorted batches declare and drop.
  const Vector<KeyShape>& declared() const { return declared_; }
  const Vector<KeySetId>& dropped() const { return dropped_; }

 private:
  Fault add_batch(const Batch& batch);
  Fault add_record(const Batch& batch, const Record& record, Extent extent);
  bool adopt(Sorted& sorted, const Batch& batch, RecordKind kind, Extent extent);
  void empty_bin(Sorted& sorted);
  Fault add_table_wide(const Record& record);

  OutcomeSource& outcomes_;
  LocalMemory memory_;
  // The directory's size, plus one for each open record. Unlike size(), a damaged partition number
  // cannot inflate it.
  size_t known_partitions_;
  Vector<Sorted> partitions_;
  Vector<KeyShape> declared_;
  Vector<KeySetId> dropped_;
  std::optional<Xid> blocker_;
  uint64_t next_sequence_;
  size_t log_bytes_ = 0;
  size_t bin_bytes_ = 0;
  uint64_t inserted_ = 0;
  uint64_t ended_ = 0;
};

}  // namespace mmrel
