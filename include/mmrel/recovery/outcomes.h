// The outcomes of the transactions that a log names, according to the server.
#pragma once

#include "mmrel/log/batch_reader.h"
#include "mmrel/pg/server.h"

extern "C" {
#include "storage/procarray.h"
}

namespace mmrel {

class ServerOutcomes : public OutcomeSource {
 public:
  explicit ServerOutcomes(Xid horizon) : horizon_(horizon) {}
  virtual ~ServerOutcomes() = default;

  Outcome outcome_of(Xid xid) override {
    const bool old = precedes(xid, horizon_);
    if (!old && TransactionIdIsInProgress(xid)) return Outcome::kRecent;
    if (!TransactionIdDidCommit(xid)) return Outcome::kAborted;
    return old ? Outcome::kOld : Outcome::kRecent;
  }

 private:
  Xid horizon_;
};

}  // namespace mmrel
