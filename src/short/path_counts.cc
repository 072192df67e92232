#include "mmrel/short/path_counts.h"

#include <array>

#include "mmrel/access/table/method.h"

namespace mmrel {
namespace {

// Each backend counts in one stripe, so that few write to the same cache line.
struct Stripe {
  std::atomic<uint64_t> counts[kStatementPaths] = {};
  std::byte padding[64] = {};
};
using Stripes = std::array<Stripe, 64>;

Stripes* stripes = nullptr;
uint64_t session_counts[kStatementPaths];

}  // namespace

void create_path_counts(Arena& arena) { stripes = &create_at_start<Stripes>(arena); }

void count_path(StatementPath path) {
  const auto number = static_cast<size_t>(path);
  session_counts[number]++;
  (*stripes)[static_cast<size_t>(MyProcPid) % stripes->size()].counts[number].fetch_add(
      1, std::memory_order_relaxed);
}

bool uses_mmrel(const PlannedStmt& statement) {
  for (const RangeTblEntry* entry : Members<RangeTblEntry*>(statement.rtable)) {
    if (entry->rtekind == RTE_RELATION && entry->relid >= FirstNormalObjectId &&
        is_mmrel(entry->relid)) {
      return true;
    }
  }
  return false;
}

bool uses_mmrel(const EState& executor) {
  for (const ResultRelInfo* partition :
       Members<ResultRelInfo*>(executor.es_tuple_routing_result_relations)) {
    if (is_mmrel(partition->ri_RelationDesc)) return true;
  }
  return std::ranges::any_of(std::span(executor.es_relations, executor.es_range_table_size),
                             [](Relation table) { return table != nullptr && is_mmrel(table); });
}

PathCount count_of(StatementPath path) {
  require_preload();
  const auto number = static_cast<size_t>(path);
  PathCount count = {0, session_counts[number]};
  for (const Stripe& stripe : *stripes) count.in_server += stripe.counts[number];
  return count;
}

}  // namespace mmrel
