// An application's users and their events, on which the reports and the short statements run.
#pragma once

#include <string>
#include <vector>

#include "contest.h"

namespace mmrel::bench {

// Loads the tables at the first call.
void load_application(Contest& contest);
std::vector<std::string> application_tables();

// Replaces :users and :events with the numbers of rows.
std::string with_sizes(const Contest& contest, const std::string& sql);

struct NamedSql {
  std::string name;
  std::string title;
  std::string sql;
};

// In the file, each piece of SQL follows a line "-- name: title", and ends before an empty line or
// a comment.
std::vector<NamedSql> read_named_sql(const std::string& path);

}  // namespace mmrel::bench
