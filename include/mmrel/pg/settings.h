// The settings of the recovery processor. docs/reference.md describes them.
#pragma once

namespace mmrel {

struct Settings {
  bool recovery_processor = true;
  int checkpoint_updates = 1000;
  int checkpoint_age_seconds = 3600;
};

const Settings& settings();
void install_settings();

}  // namespace mmrel
