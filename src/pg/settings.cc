#include "mmrel/pg/settings.h"

#include "mmrel/pg/server.h"

extern "C" {
#include "utils/guc.h"
#include "utils/plancache.h"
}

namespace mmrel {
namespace {

Settings current;

}  // namespace

const Settings& settings() { return current; }

void define_settings() {
  DefineCustomBoolVariable("mmrel.allow_tables",
                           "Lets tables be created as mmrel tables, or be moved to mmrel.",
                           "Existing mmrel tables are not affected.", &current.allow_tables,
                           current.allow_tables, PGC_SUSET, 0, nullptr, nullptr, nullptr);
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
  DefineCustomBoolVariable(
      "mmrel.debug_eviction", "Makes the evictor move every block back and forth without pause.",
      "This is for tests, and makes the server slow.", &current.debug_eviction,
      current.debug_eviction, PGC_SIGHUP, GUC_NOT_IN_SAMPLE, nullptr, nullptr, nullptr);
  DefineCustomBoolVariable(
      "mmrel.recycle_indexes",
      "Lets an index be built from its saved order, or from its order before a rewrite.", nullptr,
      &current.recycle_indexes, current.recycle_indexes, PGC_USERSET, 0, nullptr, nullptr, nullptr);
  DefineCustomBoolVariable(
      "mmrel.reflect_stock_methods",
      "Shows ttree as btree, and mmhash as hash, to queries that work out an index's definition.",
      "Those read both pg_index.indoption and pg_am.amname.", &current.reflect_stock_methods,
      current.reflect_stock_methods, PGC_USERSET, 0, nullptr,
      [](bool /*value*/, void* /*extra*/) { ResetPlanCache(); }, nullptr);
  DefineCustomBoolVariable(
      "mmrel.shared_scans",
      "Lets scans of a table that is not in memory request its partitions together.", nullptr,
      &current.shared_scans, current.shared_scans, PGC_USERSET, 0, nullptr, nullptr, nullptr);
  DefineCustomBoolVariable(
      "mmrel.short_path", "Lets short statements and foreign-key checks take a short path.",
      nullptr, &current.short_path, current.short_path, PGC_USERSET, 0, nullptr, nullptr, nullptr);
  DefineCustomIntVariable("mmrel.short_path_memory",
                          "Sets the memory that a backend may keep for the short path.", nullptr,
                          &current.short_path_kilobytes, current.short_path_kilobytes, 0, INT_MAX,
                          PGC_USERSET, GUC_UNIT_KB, nullptr, nullptr, nullptr);
  DefineCustomBoolVariable("mmrel.two_level_locking",
                           "Keeps shared row locks in a private read set until a writer conflicts.",
                           nullptr, &current.two_level_locking, current.two_level_locking,
                           PGC_USERSET, 0, nullptr, nullptr, nullptr);
  MarkGUCPrefixReserved("mmrel");
}

}  // namespace mmrel
