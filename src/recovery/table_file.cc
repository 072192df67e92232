#include "mmrel/recovery/table_file.h"

#include "mmrel/recovery/wal.h"

extern "C" {
#include "access/xloginsert.h"
#include "common/pg_prng.h"
}

namespace mmrel {
namespace {

RootPage new_root() { return empty_root(pg_prng_uint64(&pg_global_prng_state)); }

}  // namespace

Buffer TableFile::lock_page(PageNumber number) const {
  const Buffer buffer = ReadBufferWithoutRelcache(
      locator, MAIN_FORKNUM, static_cast<BlockNumber>(number), RBM_NORMAL, nullptr, permanent);
  LockBuffer(buffer, BUFFER_LOCK_EXCLUSIVE);
  return buffer;
}

Bytes contents_of(Buffer buffer) {
  const auto* page = reinterpret_cast<const std::byte*>(BufferGetPage(buffer));
  const size_t end = reinterpret_cast<const PageHeaderData*>(page)->pd_lower;
  if (end < SizeOfPageHeaderData || end > BLCKSZ) return {};
  return {page + SizeOfPageHeaderData, page + end};
}

void write_root(const TableFile& file) {
  const RootPage root = new_root();
  const Buffer buffer = extend_file(file.locator, MAIN_FORKNUM, file.permanent);
  write_pages(file, {{buffer, PageState::kFresh, 0, bytes_of(root)}});
  UnlockReleaseBuffer(buffer);
}

// A full-page record, because redo writes those straight through to an init fork.
void write_init_fork(const Locator& locator) {
  const RootPage root = new_root();
  const Buffer buffer = extend_file(locator, INIT_FORKNUM, true);
  START_CRIT_SECTION();
  apply_write({buffer, PageState::kFresh, 0, bytes_of(root)});
  log_newpage_buffer(buffer, true);
  END_CRIT_SECTION();
  UnlockReleaseBuffer(buffer);
}

LogReader::LogReader(Relation table) : table_(table), ring_(GetAccessStrategy(BAS_BULKREAD)) {
  read(PageNumber::kRoot);
  const auto head = load_unaligned<PageHead>(bytes_);
  if (head.magic == kFileMagic && head.version != kFormatVersion) {
    ereport(ERROR, errcode(ERRCODE_FEATURE_NOT_SUPPORTED),
            errmsg("mmrel table \"%s\" has unknown format version %u",
                   RelationGetRelationName(table), head.version),
            errdetail("This release of mmrel reads version %u.", kFormatVersion),
            errhint("Install the release of mmrel that wrote the table, or a later one."));
  }
  if (size_ < sizeof(RootPage)) fail("The page is not an mmrel root page.");
  root_ = load_unaligned<RootPage>(bytes_);
  if (const char* damage = check_root(root_)) fail(damage);
  next_ = root_.logs[0];
}

void LogReader::skip_settled() {
  if (root_.settled_page != PageNumber::kNone) next_ = root_.settled_page;
}

bool LogReader::advance() {
  if (next_ == PageNumber::kNone) return false;
  CHECK_FOR_INTERRUPTS();
  read(next_);
  const auto head = load_unaligned<PageHead>(bytes_);
  if (const char* damage = check_page(head, PageKind::kLog, root_.head)) fail(damage);
  next_ = head.next;
  return true;
}

void LogReader::read(PageNumber number) {
  page_ = number;
  const auto block = static_cast<BlockNumber>(number);
  if (std::max(block, pages_read_) >= file_pages_) {
    file_pages_ = smgrnblocks(RelationGetSmgr(table_), MAIN_FORKNUM);
    if (block >= file_pages_) fail("The file ends before this page.");
    if (pages_read_ >= file_pages_) fail("The log runs in a circle.");
  }
  pages_read_++;

  const Buffer buffer = ReadBufferExtended(table_, MAIN_FORKNUM, block, RBM_NORMAL, ring_);
  LockBuffer(buffer, BUFFER_LOCK_SHARE);
  const Bytes contents = contents_of(buffer);
  size_ = contents.size();
  std::copy(contents.begin(), contents.end(), bytes_);
  UnlockReleaseBuffer(buffer);
  if (size_ < sizeof(PageHead)) fail("The page is empty.");
}

void LogReader::fail(const char* damage) const {
  ereport(ERROR, errcode(ERRCODE_DATA_CORRUPTED),
          errmsg("mmrel table \"%s\" is damaged in page %u of its file",
                 RelationGetRelationName(table_), static_cast<unsigned>(page_)),
          errdetail_internal("%s", damage),
          errhint("Restore the table from a backup. It can still be truncated or dropped."));
}

}  // namespace mmrel
