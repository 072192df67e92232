// Writing restart records, and applying those in a log. log/restart.h says what they are for.
#pragma once

#include "mmrel/recovery/outcomes.h"
#include "mmrel/recovery/stored_table.h"

namespace mmrel {

// Called by the first writer since the file was opened. The caller holds the sort gate.
void log_restart(const TableFile& file, StoredTable& table);

// The server's outcomes, corrected by the restart records that read_restarts has found. It
// allocates in the current memory context.
class RestartAwareOutcomes final : public ServerOutcomes {
 public:
  using ServerOutcomes::ServerOutcomes;

  // Returns where the log's strands end.
  StrandEnds read_restarts(FileReader& reader);
  // The sequence number of the last restart record that has been read, or 0.
  uint64_t last_restart() const { return restarts_.empty() ? 0 : restarts_.back().sequence; }

  Outcome outcome_of_batch(const BatchHead& head) override;

 private:
  struct LoggedRestart {
    uint64_t sequence;
    Vector<std::byte> body;
  };

  Vector<LoggedRestart> restarts_{memory_in(CurrentMemoryContext)};
};

}  // namespace mmrel
