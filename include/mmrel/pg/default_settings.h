// Undoing, for a while, the SET commands by which a session has changed the formats of values.
#pragma once

#include "mmrel/pg/server.h"

namespace mmrel {

// For work whose result other sessions will use. An error restores the settings.
void with_default_settings(Work work);

}  // namespace mmrel
