// The part of EXPLAIN VERBOSE that lists the stock nodes which work on the rows of mmrel tables,
// and says why each is not one of mmrel's.
#pragma once

#include "mmrel/pg/versions.h"

namespace mmrel {

enum class Operation : uint8_t { kScan, kJoin, kAggregate, kSort, kWindow, kOther };

// Runs an EXPLAIN of one query.
void explain_with_stock_report(const Query* query, ExplainState& output, Work explain);

// The rest do nothing outside an EXPLAIN VERBOSE.

// For the planner, when it cannot offer one of mmrel's nodes. A scan names its table.
void note_refusal(Operation operation, const char* reason, Oid table = InvalidOid);
void note_plan_to_explain(const Query* query, const PlannedStmt* plan);
// For the end of each executor. EXPLAIN ends its own after the plan, and before its last lines.
void report_stock_nodes(const QueryDesc& query);

}  // namespace mmrel
