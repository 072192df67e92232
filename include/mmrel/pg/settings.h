// The settings, apart from the memory limit, quotas and the planner's. docs/reference.md describes
// them.
#pragma once

namespace mmrel {

struct Settings {
  bool allow_tables = true;
  bool recovery_processor = true;
  int checkpoint_updates = 1000;
  int checkpoint_age_seconds = 3600;
  bool debug_eviction = false;
  bool recycle_indexes = true;
  bool reflect_stock_methods = true;
  bool shared_scans = true;
  bool short_path = true;
  int short_path_kilobytes = 4096;
  bool two_level_locking = true;
};

const Settings& settings();
void define_settings();

}  // namespace mmrel
