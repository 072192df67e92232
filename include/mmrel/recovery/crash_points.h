// Named places at which a test can have the server crash. Only a superuser can arm one, by
// declaring the C function mmrel_arm_crash_point(text); the extension does not.
#pragma once

#include "mmrel/memory/arena.h"

namespace mmrel {

enum class CrashPoint : uint8_t {
  kNone,
  kPageTaken,          // a page for the log is allocated, but neither written nor linked
  kPageAppended,       // one page's worth of a transaction's records is in the log
  kLogSorted,          // a pass has its bins in memory
  kBinWritten,         // a page of bins
  kImageWritten,       // a page of images
  kDirectoryWritten,   // but the root still names the old one
  kDirectorySwitched,  // the old pages are not yet free
  kPartitionReplayed,  // recovered on demand, but still marked absent
  kOrderWritten,       // a page of an index's order, which its root does not name yet
  kOrderSwitched,      // the root names it
};

// For the postmaster.
void create_crash_points(Arena& arena);

// If the point is armed, flushes the WAL, so that the work so far survives, and kills the process.
void reach(CrashPoint point);

}  // namespace mmrel
