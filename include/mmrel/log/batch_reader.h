// Reads the batches of a log, page after page, and classifies them by their transactions' outcomes.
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

class BatchReader {
 public:
  // `sorted` is the root page's sequence number of the first batch that is not in the bins.
  explicit BatchReader(uint64_t sorted) : sorted_(sorted) {}

  // Calls visit(batch), which returns a Fault, for each batch that is not sorted yet.
  template <typename Visit>
  Fault read_page(Bytes batches, Visit visit) {
    for (ByteReader reader(batches); !reader.empty();) {
      const Batch batch = Batch::read(reader);
      if (reader.failed()) return {"A batch is cut short."};
      if (!is_known(batch.head.kind)) return {"A batch is of an unknown kind."};
      // The log's first page may begin with batches that are sorted.
      const uint64_t sequence = batch.head.sequence;
      if (started_ ? sequence != next_ : sequence > sorted_) {
        return {"A batch is missing or out of order."};
      }
      started_ = true;
      next_ = sequence + 1;
      if (sequence < sorted_) continue;
      if (const Fault fault = visit(batch)) return fault;
    }
    return {};
  }

  uint64_t next_sequence() const { return next_; }

 private:
  uint64_t sorted_;
  uint64_t next_ = 0;
  bool started_ = false;
};

}  // namespace mmrel
