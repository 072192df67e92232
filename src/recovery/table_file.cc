#include "mmrel/recovery/table_file.h"

#include <fcntl.h>

#include "mmrel/pg/shared_memory.h"
#include "mmrel/recovery/wal.h"

extern "C" {
#include "access/xloginsert.h"
#include "common/pg_prng.h"
#include "storage/fd.h"
}

namespace mmrel {
namespace {

RootPage new_root() { return empty_root(pg_prng_uint64(&pg_global_prng_state)); }

Buffer pin(const TableFile& file, PageNumber number, ReadBufferMode mode,
           BufferAccessStrategy ring) {
  return ReadBufferWithoutRelcache(file.locator, MAIN_FORKNUM, static_cast<BlockNumber>(number),
                                   mode, ring, file.permanent);
}

// Without a ring, a table that is loaded would be held in memory twice.
BufferAccessStrategy reading_ring() {
  static BufferAccessStrategy ring = nullptr;
  if (ring == nullptr) {
    MemoryContext outer = MemoryContextSwitchTo(TopMemoryContext);
    ring = GetAccessStrategy(BAS_BULKREAD);
    MemoryContextSwitchTo(outer);
  }
  return ring;
}

[[noreturn]] void fail_on_heap_file(const TableFile& file) {
  ereport(ERROR, errcode(ERRCODE_DATA_CORRUPTED),
          errmsg("mmrel table \"%s\" has the file of a heap table", NameStr(file.table_name)),
          errdetail("A tool such as pg_repack may have swapped the files of two tables."),
          errhint("To get the rows back, run ALTER TABLE ... SET ACCESS METHOD heap. The table "
                  "can then be moved to mmrel again."));
}

RootPage checked_root(const TableFile& file, Bytes contents) {
  if (contents.size() < sizeof(RootPage))
    file.fail(PageNumber::kRoot, "The page is not an mmrel root page.");
  const auto root = load_unaligned<RootPage>(contents.data());
  if (const char* damage = check_root(root)) file.fail(PageNumber::kRoot, damage);
  return root;
}

}  // namespace

Buffer TableFile::lock_page(PageNumber number, Buffer recent) const {
  const bool is_still_there =
      BufferIsValid(recent) &&
      ReadRecentBuffer(locator, MAIN_FORKNUM, static_cast<BlockNumber>(number), recent);
  const Buffer buffer = is_still_there ? recent : pin(*this, number, RBM_NORMAL, nullptr);
  LockBuffer(buffer, BUFFER_LOCK_EXCLUSIVE);
  return buffer;
}

Buffer TableFile::lock_blank_page(PageNumber number) const {
  return pin(*this, number, RBM_ZERO_AND_LOCK, nullptr);
}

RootPage TableFile::root_in(Buffer buffer) const {
  return checked_root(*this, contents_of(buffer));
}

// Before 17 the server's own prefetch takes one page at a time.
void TableFile::read_ahead(PageNumber first, size_t count) const {
  const size_t segment = static_cast<size_t>(first) / RELSEG_SIZE;
  const char* path = path_of(locator);
  if (segment > 0) path = psprintf("%s.%zu", path, segment);
  const int descriptor = OpenTransientFile(path, O_RDONLY | PG_BINARY);
  if (descriptor < 0) return;
  (void)posix_fadvise(descriptor, static_cast<off_t>(first) % RELSEG_SIZE * BLCKSZ,
                      static_cast<off_t>(count) * BLCKSZ, POSIX_FADV_WILLNEED);
  CloseTransientFile(descriptor);
}

void TableFile::fail(PageNumber page, const char* damage) const {
  ereport(ERROR, errcode(ERRCODE_DATA_CORRUPTED),
          errmsg("mmrel table \"%s\" is damaged in page %u of its file", NameStr(table_name),
                 static_cast<unsigned>(page)),
          errdetail_internal("%s", damage),
          errhint("Restore the table from a backup. It can still be truncated or dropped, and "
                  "while it is in memory VACUUM FULL writes a new file."));
}

void TableFile::fail(PageNumber page, const Fault& fault) const {
  if (fault.out_of_memory) fail_out_of_memory(NameStr(table_name));
  fail(fault.page.value_or(page), fault.damage);
}

Bytes contents_of(Buffer buffer) {
  const auto* page = reinterpret_cast<const std::byte*>(BufferGetPage(buffer));
  const size_t end = reinterpret_cast<const PageHeaderData*>(page)->pd_lower;
  if (end < SizeOfPageHeaderData || end > BLCKSZ) return {};
  return {page + SizeOfPageHeaderData, page + end};
}

std::span<std::byte> room_of(Buffer buffer) {
  auto* page = reinterpret_cast<std::byte*>(BufferGetPage(buffer));
  return {page + SizeOfPageHeaderData + contents_of(buffer).size(), page + BLCKSZ};
}

// Where heap has its line pointers, mmrel has its magic number, which is no valid line pointer.
bool is_heap_page(Buffer buffer) {
  Page page = BufferGetPage(buffer);
  const auto* header = reinterpret_cast<const PageHeaderData*>(page);
  if (header->pd_special != BLCKSZ || header->pd_lower > header->pd_upper) return false;
  const std::span lines(&header->pd_linp[0], PageGetMaxOffsetNumber(page));
  return std::ranges::all_of(lines, [&](const ItemIdData& line) {
    if (line.lp_flags != LP_NORMAL) return line.lp_len == 0;
    return line.lp_off >= header->pd_upper && line.lp_off + line.lp_len <= BLCKSZ;
  });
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

FileReader::FileReader(const TableFile& file) : file_(file) {
  copy_page(PageNumber::kRoot);
  const auto head = load_unaligned<PageHead>(bytes_);
  if (head.magic == kFileMagic && !is_known_version(head.version)) {
    ereport(
        ERROR, errcode(ERRCODE_FEATURE_NOT_SUPPORTED),
        errmsg("mmrel table \"%s\" has unknown format version %u", NameStr(file.table_name),
               head.version),
        errdetail(
            "The version is in page 0 of its file. This release of mmrel reads up to version %u.",
            kFormatVersion),
        errhint("Install the release of mmrel that wrote the table, or a later one."));
  }
  root_ = checked_root(file, {bytes_, size_});
}

FileReader::PageCopy FileReader::read_chain_page(PageNumber page, PageKind kind, size_t position) {
  copy_page(page);
  const Bytes contents = check(kind);
  if (position >= page_count_) file_.fail(page, "A chain of pages runs in a circle.");
  return {load_unaligned<PageHead>(contents.data()), contents.subspan(sizeof(PageHead))};
}

void FileReader::read_directory(Directory& directory, Vector<PageNumber>& pages) {
  Vector<std::byte> bytes(memory_in(CurrentMemoryContext));
  // Use the version of the directory's own pages, because the root's may have been raised since.
  uint16_t version = kFormatVersion;
  size_t position = 0;
  for (PageNumber page = root_.directory; page != PageNumber::kNone;) {
    const auto [head, body] = read_chain_page(page, PageKind::kDirectory, position++);
    pages.push_back(std::exchange(page, head.next));
    version = head.version;
    bytes.insert(bytes.end(), body.begin(), body.end());
  }
  if (const Fault fault = directory.decode({bytes.data(), bytes.size()}, page_count_, version)) {
    file_.fail(root_.directory, fault);
  }
}

FileReader::PageCopy FileReader::read_stored_page(PageNumber page) {
  if (page != page_) copy_page(page);
  const auto head = load_unaligned<PageHead>(bytes_);
  const bool is_image = head.kind != PageKind::kBin && head.kind != PageKind::kLog;
  return {head, check(is_image ? PageKind::kImage : head.kind).subspan(sizeof head)};
}

// A record of a bin or an image may go on in the next extent, so those extents are joined first.
void FileReader::replay(Replay& replay, PartitionId partition, std::span<const Extent> extents,
                        Bytes unsorted, Vector<std::byte>& scratch) {
  const Extent* first_joined = extents.data();
  const auto apply_joined = [&] {
    if (const Fault fault = replay.apply_bin(partition, {scratch.data(), scratch.size()})) {
      for (size_t end = first_joined->size; end <= fault.offset;) end += (++first_joined)->size;
      file_.fail(first_joined->page, fault);
    }
    scratch.clear();
  };
  scratch.clear();
  for (const Extent& extent : extents) {
    const auto [head, body] = read_stored_page(extent.page);
    if (extent.end() > sizeof head + body.size())
      file_.fail(extent.page, "The page is shorter than the directory says.");
    if (head.kind != PageKind::kLog) {
      const Bytes wanted = body.subspan(extent.offset - sizeof head, extent.size);
      scratch.insert(scratch.end(), wanted.data(), wanted.data() + wanted.size());
      continue;
    }
    apply_joined();
    first_joined = &extent + 1;
    if (const Fault fault = replay.apply_adopted(partition, body, extent))
      file_.fail(extent.page, fault);
  }
  apply_joined();
  if (const Fault fault = replay.apply_bin(partition, unsorted))
    file_.fail(root_.strands[0], fault);
}

Bytes FileReader::check(PageKind kind) const {
  if (const char* damage = check_page(load_unaligned<PageHead>(bytes_), kind, root_.head)) {
    file_.fail(page_, damage);
  }
  return {bytes_, size_};
}

void FileReader::copy_page(PageNumber number) {
  assert(!lock_order::holds_latch());
  CHECK_FOR_INTERRUPTS();
  page_ = number;
  if (static_cast<size_t>(number) >= page_count_) page_count_ = file_.page_count();
  if (static_cast<size_t>(number) >= page_count_)
    file_.fail(number, "The file ends before this page.");

  // The server's own error, about a checksum for instance, names only the file.
  ErrorContextCallback context = {error_context_stack,
                                  [](void* file) {
                                    errcontext("while reading mmrel table \"%s\"",
                                               NameStr(static_cast<TableFile*>(file)->table_name));
                                  },
                                  const_cast<TableFile*>(&file_)};
  error_context_stack = &context;
  const Buffer buffer = pin(file_, number, RBM_NORMAL, reading_ring());
  error_context_stack = context.previous;

  LockBuffer(buffer, BUFFER_LOCK_SHARE);
  const Bytes contents = contents_of(buffer);
  size_ = contents.size();
  std::copy(contents.begin(), contents.end(), bytes_);
  const bool is_heap = number == PageNumber::kRoot && is_heap_page(buffer);
  UnlockReleaseBuffer(buffer);
  if (is_heap) fail_on_heap_file(file_);
  if (size_ < sizeof(PageHead)) file_.fail(number, "The page is empty.");
}

}  // namespace mmrel
