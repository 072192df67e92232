#include "mmrel/recovery/crash_points.h"

#include <csignal>
#include <string_view>

#include "mmrel/pg/shared_memory.h"

extern "C" {
#include "access/xlog.h"
#include "utils/builtins.h"
}

namespace mmrel {
namespace {

// In the order of CrashPoint.
constexpr std::string_view kNames[] = {"none",
                                       "page-taken",
                                       "page-appended",
                                       "log-sorted",
                                       "bin-written",
                                       "image-written",
                                       "directory-written",
                                       "directory-switched",
                                       "partition-replayed",
                                       "order-written",
                                       "order-switched"};

std::atomic<CrashPoint>* armed = nullptr;

}  // namespace

void create_crash_points(Arena& arena) { armed = &create_at_start<std::atomic<CrashPoint>>(arena); }

void reach(CrashPoint point) {
  if (armed->load(std::memory_order_relaxed) != point) return;
  XLogFlush(XactLastRecEnd);
  ereport(LOG,
          errmsg("mmrel crash point \"%s\" reached", kNames[static_cast<size_t>(point)].data()));
  (void)raise(SIGKILL);
}

MMREL_FUNCTION(mmrel_arm_crash_point) {
  require_test_rights();
  const char* name = text_to_cstring(PG_GETARG_TEXT_PP(0));
  const auto* found = std::ranges::find(kNames, name);
  if (found == std::end(kNames)) {
    ereport(ERROR, errcode(ERRCODE_INVALID_PARAMETER_VALUE),
            errmsg("there is no crash point \"%s\"", name));
  }
  *armed = static_cast<CrashPoint>(found - kNames);
  PG_RETURN_VOID();
}

}  // namespace mmrel
