// The six join experiments of Lehman's thesis, with each of mmrel's methods and the planner's
// choice.
#pragma once

#include "contest.h"

namespace mmrel::bench {

// Prints a table in Markdown, and draws the plot that the options name.
void run_join_study(Contest& contest);

}  // namespace mmrel::bench
