#include "mmrel/log/log_reader.h"

#include <cassert>

namespace mmrel {
namespace {

constexpr Fault kOutOfOrder = {"A batch is missing or out of order."};

}  // namespace

LogReader::LogReader(LogPages& pages, size_t strand_count, uint64_t sorted, const StrandEnds& ends)
    : pages_(pages), strand_count_(strand_count), sorted_(sorted), next_sequence_(sorted) {
  assert(strand_count >= 1 && strand_count <= kMaxStrands);
  for (size_t number = 0; number < strand_count; number++) strands_[number].end = ends[number];
}

const Batch* LogReader::peek() {
  if (fault_) return nullptr;
  const Batch* first = nullptr;
  for (size_t number = 0; number < strand_count_; number++) {
    const Strand& strand = strands_[number];
    if (strand.state == Strand::State::kNeedsBatch) fault_ = advance(number);
    if (fault_) {
      current_ = number;
      return nullptr;
    }
    if (strand.state == Strand::State::kEnded) continue;
    if (first != nullptr && first->head.sequence <= strand.batch.head.sequence) continue;
    first = &strand.batch;
    current_ = number;
  }
  if (first == nullptr) return nullptr;

  const uint64_t sequence = first->head.sequence;
  if (sequence == next_sequence_ || (sequence > next_sequence_ && strand_count_ > 1)) return first;
  fault_ = kOutOfOrder;
  return nullptr;
}

void LogReader::pop() {
  Strand& strand = strands_[current_];
  assert(strand.state == Strand::State::kHasBatch);
  strand.state = Strand::State::kNeedsBatch;
  next_sequence_ = strand.end_seen;
}

StrandEnds LogReader::ends_seen() const {
  StrandEnds ends;
  std::ranges::transform(strands_, ends.begin(), &Strand::end_seen);
  return ends;
}

// A strand's first page may begin with batches that are sorted.
Fault LogReader::advance(size_t number) {
  Strand& strand = strands_[number];
  strand.state = Strand::State::kEnded;
  do {
    while (strand.page.empty()) {
      const std::optional<Bytes> page = pages_.next_page(number);
      if (!page) return {};
      strand.page = ByteReader(*page);
      strand.page_size = sizeof(PageHead) + page->size();
    }
    if (const Fault fault = read_batch(strand.page, strand.batch)) return fault;
    const uint64_t sequence = strand.batch.head.sequence;
    if (sequence < strand.end_seen) return kOutOfOrder;
    if (sequence >= strand.end) return {};
    strand.end_seen = sequence + 1;
  } while (strand.end_seen <= sorted_);
  const uint16_t size = strand.batch.head.size;
  const auto offset = static_cast<uint16_t>(strand.page_size - strand.page.remaining() - size);
  strand.batch.extent = {pages_.current_page(number), offset, size};
  strand.state = Strand::State::kHasBatch;
  return {};
}

}  // namespace mmrel
