// How often statements on mmrel tables have taken each path, for the view mmrel.statement_paths.
#pragma once

#include "mmrel/pg/shared_memory.h"
#include "mmrel/pg/versions.h"

namespace mmrel {

// The values index the view's names for them.
enum class StatementPath : uint8_t {
  kPlanner,
  kPlanTemplate,
  kNewExecutor,
  kKeptExecutor,
  kKeyQuery,
  kKeyLookup,
};
inline constexpr size_t kStatementPaths = static_cast<size_t>(StatementPath::kKeyLookup) + 1;

// Called by the postmaster.
void create_path_counts(Arena& arena);

void count_path(StatementPath path);
// Only such statements are counted.
bool uses_mmrel(const PlannedStmt& statement);
bool uses_mmrel(const EState& executor);

struct PathCount {
  // Since the server started, in all databases.
  uint64_t in_server;
  uint64_t in_session;
};
PathCount count_of(StatementPath path);

}  // namespace mmrel
