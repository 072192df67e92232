// Writing the record of a restart, and going by those in a log. log/restart.h says what it is for.
#pragma once

#include "mmrel/recovery/outcomes.h"
#include "mmrel/recovery/stored_table.h"

namespace mmrel {

// For the first writer since the file was opened. The caller holds the sort gate.
void log_restart(const TableFile& file, StoredTable& table);

// The server's outcomes, corrected by the restarts that it has been shown. It allocates in the
// current memory context.
class ProvenOutcomes final : public ServerOutcomes {
 public:
  using ServerOutcomes::ServerOutcomes;

  // Returns the log's next sequence number.
  uint64_t read_restarts(FileReader& reader);

  Outcome outcome_of_batch(const BatchHead& head) override;

 private:
  struct Logged {
    uint64_t sequence;
    Vector<std::byte> body;
  };

  Vector<Logged> restarts_{memory_in(CurrentMemoryContext)};
};

}  // namespace mmrel
