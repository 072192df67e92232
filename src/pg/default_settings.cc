#include "mmrel/pg/default_settings.h"

extern "C" {
#include "utils/guc.h"
}

namespace mmrel {

namespace {

// The settings that decide how values are written, read or compared. They can change the result of
// a function that is marked as immutable.
constexpr const char* kFormatSettings[] = {"array_nulls",
                                           "bytea_output",
                                           "DateStyle",
                                           "default_text_search_config",
                                           "extra_float_digits",
                                           "IntervalStyle",
                                           "lc_monetary",
                                           "lc_numeric",
                                           "lc_time",
                                           "quote_all_identifiers",
                                           "standard_conforming_strings",
                                           "TimeZone",
                                           "timezone_abbreviations",
                                           "transform_null_equals",
                                           "xmlbinary",
                                           "xmloption"};

}  // namespace

void with_default_settings(Work work) {
  const int level = NewGUCNestLevel();
  for (const char* name : kFormatSettings) {
    set_config_option(name, nullptr, PGC_USERSET, PGC_S_SESSION, GUC_ACTION_SAVE, true, 0, false);
  }
  work();
  AtEOXact_GUC(false, level);
}

void without_temp_file_limit(Work work) {
  const int level = NewGUCNestLevel();
  set_config_option("temp_file_limit", "-1", PGC_SUSET, PGC_S_SESSION, GUC_ACTION_SAVE, true, 0,
                    false);
  work();
  AtEOXact_GUC(false, level);
}

}  // namespace mmrel
