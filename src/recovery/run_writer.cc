#include "mmrel/recovery/run_writer.h"

#include "mmrel/pg/test_points.h"
#include "mmrel/recovery/wal.h"

namespace mmrel {

PageNumber PassPages::take() {
  CHECK_FOR_INTERRUPTS();
  table_.space.lock.acquire();
  const PageNumber page = take_page(file_, table_.space);
  table_.space.lock.release();
  taken_.push_back(page);
  return page;
}

std::optional<PageNumber> PassPages::take_below(size_t end) {
  table_.space.lock.acquire();
  const std::optional<PageNumber> page = table_.space.free_pages.take(end);
  table_.space.lock.release();
  if (page) taken_.push_back(*page);
  return page;
}

void PassPages::write(PageNumber page, PageKind kind, PageNumber next, Bytes body,
                      uint8_t strand) const {
  assert(body.size() <= kBodyRoom);
  PageHead head = head_for(root_, kind, next);
  head.strand = strand;
  std::byte contents[kPageRoom];
  store_unaligned(contents, head);
  std::copy(body.begin(), body.end(), contents + sizeof(PageHead));
  const Buffer buffer = file_.lock_blank_page(page);
  write_pages(file_, {{buffer, PageState::kFresh, 0, {contents, sizeof(PageHead) + body.size()}}});
  UnlockReleaseBuffer(buffer);
}

PageNumber PassPages::write_chain(PageKind kind, Bytes bytes) {
  const PageNumber first = take();
  for (PageNumber page = first; page != PageNumber::kNone;) {
    const Bytes body = bytes.first(std::min(bytes.size(), kBodyRoom));
    bytes = bytes.subspan(body.size());
    const PageNumber next = bytes.empty() ? PageNumber::kNone : take();
    write(std::exchange(page, next), kind, next, body);
  }
  return first;
}

void PassPages::give_back() {
  free_pages(table_, {taken_.data(), taken_.size()});
  taken_.clear();
}

// This process may still hold the lock on the file's space, or a buffer that the lock's holder is
// waiting for.
void PassPages::give_back_after_error() {
  constexpr int kAttempts = 1000;
  FileSpace& space = table_.space;
  const bool held = space.lock.is_held();
  Backoff backoff;
  for (int attempt = 0; !held && !space.lock.try_acquire(); attempt++) {
    if (attempt == kAttempts) return;
    backoff.pause();
  }
  space.free_pages.add(table_.account, {taken_.data(), taken_.size()});
  if (!held) space.lock.release();
}

void RunWriter::add(Bytes bytes, Vector<Extent>& extents) {
  assert(kind_ == PageKind::kBin || kind_ == PageKind::kImage);
  while (!bytes.empty()) {
    if (size_ == 0) page_ = pages_.take();
    const size_t size = std::min(bytes.size(), kBodyRoom - size_);
    extents.push_back(
        {page_, static_cast<uint16_t>(sizeof(PageHead) + size_), static_cast<uint16_t>(size)});
    std::copy_n(bytes.begin(), size, body_ + size_);
    size_ += size;
    bytes = bytes.subspan(size);
    if (size_ == kBodyRoom) flush();
  }
}

void RunWriter::flush() {
  if (size_ == 0) return;
  pages_.write(page_, kind_, PageNumber::kNone, {body_, std::exchange(size_, 0)});
  reach(kind_ == PageKind::kBin ? TestPoint::kBinWritten : TestPoint::kImageWritten);
}

void free_pages(StoredTable& table, std::span<const PageNumber> pages) {
  table.space.lock.acquire();
  table.space.free_pages.add(table.account, pages);
  table.space.lock.release();
}

}  // namespace mmrel
