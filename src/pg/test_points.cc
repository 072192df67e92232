#include "mmrel/pg/test_points.h"

#include <string_view>

#include "mmrel/pg/versions.h"

extern "C" {
#include "access/xlog.h"
#include "storage/latch.h"
#include "utils/builtins.h"
}

namespace mmrel {

std::atomic<uint32_t>* armed_test_points = nullptr;

namespace {

constexpr std::pair<TestPoint, std::string_view> kPointNames[] = {
    {TestPoint::kPageTaken, "page-taken"},
    {TestPoint::kBatchNumbered, "batch-numbered"},
    {TestPoint::kPageAppended, "page-appended"},
    {TestPoint::kLogSorted, "log-sorted"},
    {TestPoint::kBinWritten, "bin-written"},
    {TestPoint::kImageWritten, "image-written"},
    {TestPoint::kDirectoryWritten, "directory-written"},
    {TestPoint::kDirectorySwitched, "directory-switched"},
    {TestPoint::kPageMoved, "page-moved"},
    {TestPoint::kTruncationBegun, "truncation-begun"},
    {TestPoint::kFileTruncated, "file-truncated"},
    {TestPoint::kPartitionReplayed, "partition-replayed"},
    {TestPoint::kOrderWritten, "order-written"},
    {TestPoint::kOrderSwitched, "order-switched"},
    {TestPoint::kLogMeasured, "log-measured"},
    {TestPoint::kPartitionLogged, "partition-logged"},
    {TestPoint::kRowMoved, "row-moved"},
    {TestPoint::kKeyChecked, "key-checked"},
    {TestPoint::kSweepStepped, "sweep-stepped"},
    {TestPoint::kRowsCondemned, "rows-condemned"},
    {TestPoint::kMembersListed, "members-listed"},
    {TestPoint::kOrderBegun, "order-begun"},
    {TestPoint::kOrderMerging, "order-merging"},
    {TestPoint::kProcessorAwaited, "processor-awaited"},
    {TestPoint::kBlockCopied, "block-copied"},
    {TestPoint::kTieRead, "tie-read"},
};

// Besides these, a point can be armed to pause one process, and then holds its id.
constexpr int kDisarmed = 0;
constexpr int kCrashAny = -1;
constexpr int kPauseAny = -2;

struct PointState {
  std::atomic<int> armed{kDisarmed};
  std::atomic<int> paused_pid{0};
};

struct TestPoints {
  // Every write of a row reads this, so it has a cache line to itself.
  std::byte padding[64] = {};
  std::atomic<uint32_t> armed_count{0};
  // In the order of kPointNames.
  PointState states[std::size(kPointNames)];
};

TestPoints* test_points = nullptr;

void arm(PointState& state, int how) {
  const bool was_armed = state.armed.exchange(how) != kDisarmed;
  test_points->armed_count += static_cast<int>(how != kDisarmed) - static_cast<int>(was_armed);
}

PointState& state_named(std::string_view name) {
  const auto* found =
      std::ranges::find(kPointNames, name, [](const auto& entry) { return entry.second; });
  if (found == std::end(kPointNames)) {
    ereport(ERROR, errcode(ERRCODE_INVALID_PARAMETER_VALUE),
            errmsg("there is no test point \"%s\"", name.data()));
  }
  return test_points->states[found - kPointNames];
}

const char* point_argument(FunctionCallInfo fcinfo) {
  require_test_rights();
  return text_to_cstring(PG_GETARG_TEXT_PP(0));
}

// It leaves the process's latch as it is, since the process may be waiting for that next. The
// wait event is not an extension's, so that a test can tell a pause from a wait at a gate.
void pause_at(PointState& state) {
  constexpr long kMillisecondsBetweenLooks = 2;
  for (state.paused_pid = MyProcPid; state.paused_pid == MyProcPid;) {
    (void)WaitLatch(nullptr, WL_TIMEOUT | WL_EXIT_ON_PM_DEATH, kMillisecondsBetweenLooks,
                    WAIT_EVENT_PG_SLEEP);
  }
}

}  // namespace

void create_test_points(Arena& arena) {
  test_points = &create_at_start<TestPoints>(arena);
  armed_test_points = &test_points->armed_count;
}

void reach_if_armed(TestPoint point) {
  const auto* entry =
      std::ranges::find(kPointNames, point, [](const auto& named) { return named.first; });
  assert(entry != std::end(kPointNames));
  PointState& state = test_points->states[entry - kPointNames];
  int how = state.armed;
  if (how == kCrashAny) {
    XLogFlush(XactLastRecEnd);
    ereport(LOG, errmsg("mmrel crash point \"%s\" reached", entry->second.data()));
    (void)raise(SIGKILL);
  }
  if ((how == kPauseAny || how == MyProcPid) &&
      state.armed.compare_exchange_strong(how, kDisarmed)) {
    test_points->armed_count--;
    pause_at(state);
  }
}

// Kills the next process that reaches the point. It replaces an earlier call, and the name "none"
// does only that.
MMREL_FUNCTION(mmrel_arm_crash_point) {
  const std::string_view name = point_argument(fcinfo);
  PointState* chosen = name != "none" ? &state_named(name) : nullptr;
  for (PointState& state : test_points->states) {
    if (state.armed == kCrashAny) arm(state, kDisarmed);
  }
  if (chosen != nullptr) arm(*chosen, kCrashAny);
  PG_RETURN_VOID();
}

// Pauses the process with this id when it next reaches the point, or with 0 the first that does.
MMREL_FUNCTION(mmrel_arm_pause_point) {
  PointState& state = state_named(point_argument(fcinfo));
  arm(state, PG_GETARG_INT32(1) > 0 ? PG_GETARG_INT32(1) : kPauseAny);
  PG_RETURN_VOID();
}

// The id of the process that is paused at the point, or null.
MMREL_FUNCTION(mmrel_paused_at) {
  const int pid = state_named(point_argument(fcinfo)).paused_pid;
  if (pid == 0) PG_RETURN_NULL();
  PG_RETURN_INT32(pid);
}

// Lets that process go on. If the point has been armed again, it stays armed.
MMREL_FUNCTION(mmrel_resume) {
  state_named(point_argument(fcinfo)).paused_pid = 0;
  PG_RETURN_VOID();
}

}  // namespace mmrel
