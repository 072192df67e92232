#include "mmrel/recovery/stored_table.h"

#include <ctime>

#include "mmrel/pg/tid.h"
#include "mmrel/recovery/wal.h"

namespace mmrel {
namespace {

constexpr size_t kMinSortBytes = size_t{128} * 1024;
constexpr size_t kUsualSortBytes = size_t{16} * 1024 * 1024;

void add_unused_page(const TableFile& file, FileSpace& space) {
  const Buffer buffer = extend_file(file.locator, MAIN_FORKNUM, file.permanent);
  space.file_end = BufferGetBlockNumber(buffer) + size_t{1};
  UnlockReleaseBuffer(buffer);
}

}  // namespace

void FreePages::release(Account& account) {
  if (pages_ != nullptr) account.release(std::exchange(pages_, nullptr));
  racy_store<size_t>(size_, 0);
}

std::optional<PageNumber> FreePages::take(size_t end) {
  if (size_ == 0 || static_cast<size_t>(pages_[size_ - 1]) >= end) return std::nullopt;
  racy_store(size_, size_ - 1);
  return pages_[size_];
}

size_t FreePages::drop_last(size_t end) {
  size_t count = 0;
  while (count < size_ && static_cast<size_t>(pages_[count]) == end - count - 1) count++;
  if (count > 0) std::copy(pages_ + count, pages_ + size_, pages_);
  racy_store(size_, size_ - count);
  return end - count;
}

void FreePages::add(Account& account, std::span<const PageNumber> pages) {
  if (pages.empty()) return;
  const size_t size = size_ + pages.size();
  auto* all =
      static_cast<PageNumber*>(account.allocate(size * sizeof(PageNumber), Urgency::kEssential));
  if (all == nullptr) return;
  std::copy(pages.begin(), pages.end(), std::copy_n(pages_, size_, all));
  std::sort(all, all + size, std::greater());
  release(account);
  pages_ = all;
  racy_store(size_, size);
}

// An eighth of a small table, and a sixty-fourth of a huge one.
size_t Backlog::worth_sorting() const {
  const size_t images = image_bytes.load(std::memory_order_relaxed);
  return std::max({kMinSortBytes, std::min(images / 8, kUsualSortBytes), images / 64});
}

size_t Backlog::pass_limit() const { return std::max(2 * worth_sorting(), kUsualSortBytes); }

void Backlog::describe(const Directory& directory) {
  size_t images = 0;
  size_t stored = 0;
  size_t rows = 0;
  Seconds oldest = 0;
  for (const DirectoryEntry& entry : directory) {
    images += entry.image_bytes;
    stored += entry.stored_bytes();
    rows += entry.rows;
    if (entry.since != 0 && (oldest == 0 || entry.since < oldest) &&
        CheckpointPolicy::may_age(entry)) {
      oldest = entry.since;
    }
  }
  size_t filled = directory.size();
  while (filled > 0 && directory[filled - 1].rows == 0) filled--;
  partitions = directory.size();
  filled_partitions = filled;
  sorted_rows = rows;
  image_bytes = images;
  bin_bytes = stored - images;
  oldest_bin = oldest;
}

StoredTable::~StoredTable() {
  space.free_pages.release(account);
  if (mirror != nullptr) account.destroy(mirror.load());
  if (loading.load_plans != nullptr) account.release(loading.load_plans);
}

Seconds seconds_now() { return static_cast<Seconds>(time(nullptr)); }

PageNumber take_page(const TableFile& file, FileSpace& space) {
  assert(space.lock.is_held());
  if (2 * space.used_count() > space.file_end) racy_store(space.crowded_at, seconds_now());
  if (const std::optional<PageNumber> page = space.free_pages.take()) return *page;
  if (space.first_unused == space.file_end) add_unused_page(file, space);
  return static_cast<PageNumber>(space.first_unused++);
}

// Redo extends a file up to any page that it has to write, so one WAL record for the last page is
// enough.
void cover_partitions(const TableFile& file, StoredTable& table, size_t partitions) {
  FileSpace& space = table.space;
  const size_t pages = partitions * kBlocksPerPartition;
  while (racy_load(space.logged_end) < pages) {
    CHECK_FOR_INTERRUPTS();
    space.lock.acquire();
    if (space.file_end < pages || space.first_unused == space.file_end) {
      add_unused_page(file, space);
    } else {
      const Buffer last = file.lock_blank_page(static_cast<PageNumber>(space.file_end - 1));
      const std::byte nothing{};
      write_pages(file, {{last, PageState::kFresh, 0, {&nothing, 1}}});
      UnlockReleaseBuffer(last);
      racy_store(space.logged_end, space.file_end);
    }
    space.lock.release();
  }
}

void raise_format_version(const TableFile& file, StoredTable& table) {
  assert(table.sort_gate.is_held());
  assert(table.open_state != OpenState::kClosed && table.mirror == nullptr);
  FileSpace& space = table.space;
  if (space.root.version == kFormatVersion) return;
  const Buffer root = file.lock_page(PageNumber::kRoot);
  write_pages(file,
              {{root, PageState::kWritten, offsetof(PageHead, version), bytes_of(kFormatVersion)}});
  UnlockReleaseBuffer(root);
  space.lock.acquire();
  space.root.version = kFormatVersion;
  space.lock.release();
}

}  // namespace mmrel
