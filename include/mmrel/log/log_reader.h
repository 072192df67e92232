// Reads the batches of a log in the order of their sequence numbers, by merging its strands.
//
// The numbers rise along each strand. In a log of one strand they have no gaps. With several, a
// writer may take a number and lose its batch in a crash that a later batch survives. No batch
// depends on one that was still being appended, so such a gap is harmless.
//
// Belongs to one process. The bytes are not trusted.
#pragma once

#include <array>

#include "mmrel/log/batch_reader.h"

namespace mmrel {

// For each strand, a sequence number above those of its batches so far.
using StrandEnds = std::array<uint64_t, kMaxStrands>;

constexpr StrandEnds all_ending_at(uint64_t sequence) {
  StrandEnds ends;
  ends.fill(sequence);
  return ends;
}

inline constexpr StrandEnds kWholeLog = all_ending_at(UINT64_MAX);

class LogPages {
 public:
  // The batches of a strand's next page, or nothing after its last. They stay valid until the next
  // call for that strand. May raise an error.
  virtual std::optional<Bytes> next_page(size_t strand) = 0;
  // The number of the page that next_page has returned last.
  virtual PageNumber current_page(size_t strand) const = 0;

 protected:
  ~LogPages() = default;
};

class LogReader {
 public:
  // Reads the batches from number `sorted` on, and in each strand those before its end.
  LogReader(LogPages& pages, size_t strand_count, uint64_t sorted,
            const StrandEnds& ends = kWholeLog);

  // The next batch, which is valid until pop. Null at the end of the log, and at damage.
  const Batch* peek();
  void pop();

  // Calls visit(batch), which returns a Fault, for each batch that is left.
  template <typename Visit>
  Fault for_each(Visit visit) {
    for (const Batch* batch = nullptr; (batch = peek()) != nullptr; pop()) {
      if (const Fault fault = visit(*batch)) return fault;
    }
    return fault_;
  }

  const Fault& fault() const { return fault_; }
  // The strand of the batch that peek has returned, or of the damage.
  size_t strand() const { return current_; }
  // Where each strand ends, as far as it has been read. Sorted batches count too.
  StrandEnds ends_seen() const;

 private:
  struct Strand {
    enum class State : uint8_t { kNeedsBatch, kHasBatch, kEnded };

    State state = State::kNeedsBatch;
    ByteReader page{{}};
    size_t page_size = 0;  // with its head
    Batch batch{};
    uint64_t end_seen = 0;
    uint64_t end = 0;
  };

  Fault advance(size_t number);

  LogPages& pages_;
  size_t strand_count_;
  uint64_t sorted_;
  uint64_t next_sequence_;  // the lowest that the next batch may have
  size_t current_ = 0;
  Fault fault_;
  Strand strands_[kMaxStrands];
};

}  // namespace mmrel
