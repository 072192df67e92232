// The function behind the view mmrel.statement_paths.
#include "mmrel/admin/results.h"
#include "mmrel/short/path_counts.h"

extern "C" {
#include "utils/builtins.h"
}

namespace mmrel {

MMREL_FUNCTION(mmrel_path_counts) {
  constexpr std::pair<const char*, const char*> kNames[] = {
      {"planning", "planner"},        {"planning", "plan template"}, {"execution", "new executor"},
      {"execution", "kept executor"}, {"foreign key", "query"},      {"foreign key", "lookup"},
  };
  static_assert(std::size(kNames) == kStatementPaths);
  InitMaterializedSRF(fcinfo, 0);
  const auto& result = *reinterpret_cast<ReturnSetInfo*>(fcinfo->resultinfo);
  for (size_t path = 0; path < kStatementPaths; path++) {
    const PathCount count = count_of(static_cast<StatementPath>(path));
    Datum values[] = {CStringGetTextDatum(kNames[path].first),
                      CStringGetTextDatum(kNames[path].second), count_datum(count.in_server),
                      count_datum(count.in_session)};
    bool nulls[std::size(values)] = {};
    tuplestore_putvalues(result.setResult, result.setDesc, values, nulls);
  }
  return 0;
}

}  // namespace mmrel
