// Temporarily resetting the settings by which a session has changed the formats of values.
#pragma once

#include "mmrel/pg/server.h"

namespace mmrel {

// Runs work whose result other sessions will use. After an error, the abort restores the settings.
void with_default_settings(Work work);

// For a sort that no user has asked for, and without which a table cannot be used.
void without_temp_file_limit(Work work);

}  // namespace mmrel
