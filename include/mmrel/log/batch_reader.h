// Reads the batches of a log's page and their records, and classifies batches by their
// transactions' outcomes.
#pragma once

#include <optional>

#include "mmrel/log/format.h"

namespace mmrel {

enum class Outcome : uint8_t {
  kAborted,
  kOld,     // committed, and every snapshot sees it
  kRecent,  // running, or committed too recently for some snapshot: older versions are kept
};

class OutcomeSource {
 public:
  // Called with no latch held, so it may raise an error.
  virtual Outcome outcome_of(Xid xid) = 0;

  virtual Outcome outcome_of_batch(const BatchHead& head) {
    return head.kind == BatchKind::kFrozen ? Outcome::kOld : outcome_of(Xid{head.xid});
  }

 protected:
  ~OutcomeSource() = default;
};

// Why stored bytes could not be used: they are damaged, or memory is full. False if all is well.
struct Fault {
  const char* damage = nullptr;
  bool out_of_memory = false;
  // Where known: the record's offset in a bin, and the page, if it is not the one being read.
  size_t offset = 0;
  std::optional<PageNumber> page{};

  explicit operator bool() const { return damage != nullptr || out_of_memory; }
};

inline constexpr Fault kMalformedRecord = {"A log record is malformed."};

// Calls visit(record), which returns a Fault, for each record of a batch.
template <typename Visit>
Fault for_each_record(Bytes records, Visit visit) {
  for (ByteReader reader(records); !reader.empty();) {
    const Record record = Record::read(reader);
    if (reader.failed()) return kMalformedRecord;
    if (const Fault fault = visit(record)) return fault;
  }
  return {};
}

// Reads the next batch of a page.
inline Fault read_batch(ByteReader& page, Batch& batch) {
  batch = Batch::read(page);
  if (page.failed()) return {"A batch is cut short."};
  if (!is_known(batch.head.kind)) return {"A batch is of an unknown kind."};
  return {};
}

// Calls visit(batch), which returns a Fault, for each batch of a page.
template <typename Visit>
Fault for_each_batch_in(Bytes page, Visit visit) {
  for (ByteReader reader(page); !reader.empty();) {
    Batch batch;
    if (const Fault fault = read_batch(reader, batch)) return fault;
    if (const Fault fault = visit(batch)) return fault;
  }
  return {};
}

}  // namespace mmrel
