#include "mmrel/recovery/file_log.h"

namespace mmrel {

FileLog::FileLog(FileReader& file, const StrandEnds& ends)
    : file_(file),
      strands_(memory_in(CurrentMemoryContext)),
      passed_(memory_in(CurrentMemoryContext)),
      batches_(*this, file.root().strand_count, file.root().sorted_sequence, ends) {
  for (const PageNumber first : std::span(file.root().strands).first(file.root().strand_count)) {
    strands_.push_back(
        {PageNumber::kNone, first, Vector<std::byte>(memory_in(CurrentMemoryContext))});
  }
}

std::optional<Bytes> FileLog::next_page(size_t number) {
  Strand& strand = strands_[number];
  if (strand.next == PageNumber::kNone) return std::nullopt;
  const auto [head, body] = file_.read_chain_page(strand.next, PageKind::kLog, passed_.size());
  if (head.strand != number)
    file_.file().fail(strand.next, "The page belongs to another strand of the log.");
  if (strand.page != PageNumber::kNone) passed_.push_back(strand.page);
  strand.page = std::exchange(strand.next, head.next);
  strand.batches.assign(body.data(), body.data() + body.size());
  return Bytes(strand.batches.data(), strand.batches.size());
}

void FileLog::check(const Fault& fault) const {
  if (fault) file_.file().fail(current_page(batches_.strand()), fault);
}

}  // namespace mmrel
