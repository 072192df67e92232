#include "soak/tids.h"

#include "client/text.h"

namespace mmrel::twin {

Tids::Tids(Client& connection) {
  const char* query =
      "SELECT place, h.xmin, m.ctid FROM soak_heap.item h JOIN soak_mmrel.item m USING (place)";
  for (const std::string& row : connection.run(query).rows()) {
    const size_t last_field = row.rfind('|');
    tids_.emplace(row.substr(0, last_field), row.substr(last_field + 1));
  }
}

void Tids::compare_with(const Tids& earlier) const {
  for (const auto& [version, tid] : tids_) {
    const auto found = earlier.tids_.find(version);
    if (found == earlier.tids_.end() || found->second == tid) continue;
    throw std::runtime_error(client::cat({"the row with place|xmin ", version, " had the ctid ",
                                          found->second, ", and now has ", tid}));
  }
}

}  // namespace mmrel::twin
