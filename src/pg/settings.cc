#include "mmrel/pg/settings.h"

#include "mmrel/pg/server.h"

extern "C" {
#include "utils/guc.h"
}

namespace mmrel {
namespace {

Settings current;

}  // namespace

const Settings& settings() { return current; }

void install_settings() {
  DefineCustomBoolVariable(
      "mmrel.recovery_processor", "Lets a background worker sort logs and load mmrel tables.",
      "While it is off, statements load what they need, and writers and VACUUM sort.",
      &current.recovery_processor, current.recovery_processor, PGC_SIGHUP, 0, nullptr, nullptr,
      nullptr);
  DefineCustomIntVariable("mmrel.checkpoint_updates",
                          "Sets the number of changes after which a partition gets a new image.",
                          nullptr, &current.checkpoint_updates, current.checkpoint_updates, 1,
                          INT_MAX, PGC_SIGHUP, 0, nullptr, nullptr, nullptr);
  DefineCustomIntVariable("mmrel.checkpoint_age",
                          "Sets the time after which a changed partition gets a new image.",
                          nullptr, &current.checkpoint_age_seconds, current.checkpoint_age_seconds,
                          1, INT_MAX, PGC_SIGHUP, GUC_UNIT_S, nullptr, nullptr, nullptr);
  MarkGUCPrefixReserved("mmrel");
}

}  // namespace mmrel
