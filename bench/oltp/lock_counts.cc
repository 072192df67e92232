#include "oltp/lock_counts.h"

#include "client/text.h"

namespace mmrel::bench {

LockCounts LockCounts::read(Side& side, const std::string& table) {
  const auto count = [&](const char* column) {
    return static_cast<int64_t>(side.number(
        client::cat({"SELECT coalesce(sum(", column, "), 0) FROM mmrel.locks WHERE table_name = '",
                     table, "'::regclass"})));
  };
  return {count("relation_locks"), count("escalations"), count("de_escalations"),
          count("rows_de_escalated")};
}

LockCounts LockCounts::since(const LockCounts& earlier) const {
  return {relation_locks - earlier.relation_locks, escalations - earlier.escalations,
          de_escalations - earlier.de_escalations, rows_de_escalated - earlier.rows_de_escalated};
}

std::string LockCounts::describe() const {
  return client::cat({relation_locks, " relation locks, ", escalations, " escalations, ",
                      de_escalations, " de-escalations of ", rows_de_escalated, " rows"});
}

}  // namespace mmrel::bench
