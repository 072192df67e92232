// Named places at which a test can crash the server, or pause a process until it is told to go on.
// A pause turns a race into a repeatable test.
//
// Only a superuser can arm a point, by declaring the C functions of test_points.cc; the extension
// does not. While no point is armed, passing one costs one load.
#pragma once

#include "mmrel/pg/shared_memory.h"

namespace mmrel {

enum class TestPoint : uint8_t {
  // A page for the log is allocated, but neither written nor linked.
  kPageTaken,
  // Batches have their sequence numbers and are on their locked pages, but not in the WAL.
  kBatchNumbered,
  // One WAL record's worth of a transaction's records is in the logs.
  kPageAppended,
  // A pass has its bins in memory.
  kLogSorted,
  // A pass has written a page of bins.
  kBinWritten,
  // A pass has written a page of images.
  kImageWritten,
  // A pass has written its directory, but the root still names the old one.
  kDirectoryWritten,
  // The root names the new directory, but the old pages are not yet free.
  kDirectorySwitched,
  // A compacting pass has copied a page to a lower one, which no root names yet.
  kPageMoved,
  // The table is locked for the truncation of its file.
  kTruncationBegun,
  // The file is truncated, but the table still has its old size.
  kFileTruncated,
  // A partition is recovered on demand, but still marked absent.
  kPartitionReplayed,
  // A page of an index's order is written, which its root does not name yet.
  kOrderWritten,
  // The index's root names the new order.
  kOrderSwitched,
  // A table is being opened, and knows where its log ends.
  kLogMeasured,
  // A partition is logged as starting anew, but is not yet open.
  kPartitionLogged,
  // An update has made the new row, but the old one does not point to it.
  kRowMoved,
  // A key has been found unique, but has no entry yet.
  kKeyChecked,
  // A process that is sweeping has taken a step, and will take another.
  kSweepStepped,
  // A sweep has taken dead rows out of the native indexes, but has not retired their slots.
  kRowsCondemned,
  // An index that is being loaded knows its rows, but has no entries.
  kMembersListed,
  // A save has fixed the order's place in the log, but has not listed the entries.
  kOrderBegun,
  // A step of a saved order's merge is done.
  kOrderMerging,
  // A table is marked as being dropped, and the recovery processor is still working on it.
  kProcessorAwaited,
  // The evictor has copied a partition, large values or nodes of a tree, but their owner does not
  // point at the copy yet.
  kBlockCopied,
  // A search has copied a key that ties with its own, and has not compared the two yet.
  kTieRead,
};

// For the postmaster.
void create_test_points(Arena& arena);

// For reach. The count is in shared memory.
extern std::atomic<uint32_t>* armed_test_points;
void reach_if_armed(TestPoint point);

// A crash flushes the WAL, so that the work so far survives, and kills the process. A pause takes
// no interrupts, since the code around a point may not expect an error.
inline void reach(TestPoint point) {
  assert(!lock_order::holds_latch());
  if (armed_test_points->load(std::memory_order_relaxed) != 0) [[unlikely]]
    reach_if_armed(point);
}

}  // namespace mmrel
