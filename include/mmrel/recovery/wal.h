// mmrel's WAL resource manager. Only two of its records change anything, by writing bytes into
// pages of files, so redo knows nothing of rows and needs no table in memory. The others are for
// hot standbys and for logical decoding. docs/file-format.md has their layouts.
#pragma once

#include <initializer_list>

#include "mmrel/recovery/table_file.h"

extern "C" {
#include "access/xlog_internal.h"
}

namespace mmrel {

enum class PageState : uint8_t { kWritten, kFresh };

// The buffer is locked exclusively. The offset counts from the end of the server's page header.
struct PageWrite {
  Buffer buffer;
  PageState state;
  uint16_t offset;
  Bytes bytes;
};

template <typename T>
Bytes bytes_of(const T& object) {
  return std::as_bytes(std::span(&object, 1));
}

// These numbers are part of the stored format. A record of another layout gets another kind.
inline constexpr RmgrId kResourceManager = 177;
enum class WalKind : uint8_t { kWrite = 0x10, kNotice = 0x20, kChange = 0x30, kAppend = 0x40 };

inline WalKind kind_of(XLogReaderState* record) {
  return static_cast<WalKind>(XLogRecGetInfo(record) & ~XLR_INFO_MASK);
}

// What a hot standby has to know, beyond the pages, to keep a table in memory.
enum class NoticeKind : uint32_t {
  // For the first three kinds, the subject is a horizon: the versions that older snapshots need are
  // gone, or about to go.
  kPruned = 1,
  kSorted = 2,
  kSwept = 3,    // dead rows' slots will also be reused; the horizon may be invalid
  kCrashed = 4,  // from format 2: a transaction that ended without a record of its own
  kIndexGone = 5,
  kFileGone = 6,
  kDatabaseGone = 7,
};

struct Notice {
  NoticeKind kind;
  Oid tablespace;
  Oid database;
  Oid file;
  uint32_t subject;

  Locator locator() const { return locator_at(tablespace, database, file); }
};

// Does nothing if there can be no standby.
void log_notice(NoticeKind kind, const Locator& locator, uint32_t subject = 0);

struct WalReaders {
  // For a hot standby's startup process.
  void (*after_write)(const Locator& locator, PageNumber page, PageState state);
  void (*on_notice)(const Notice& notice);
  void (*decode)(LogicalDecodingContext* decoder, XLogRecordBuffer* record);
};

void install_resource_manager(const WalReaders& readers);

// The server accepts these bytes as `char*` or `const void*`, depending on its version.
inline char* as_chars(const void* bytes) {
  return const_cast<char*>(static_cast<const char*>(bytes));
}

// Makes the writes, to different pages, as one atomic change. The bytes name no transaction that
// the WAL has yet to tell of.
void write_pages(const TableFile& file, std::initializer_list<PageWrite> writes);

// These change a page and leave the WAL to the caller.
void apply_write(const PageWrite& write);
// Adds to a page's contents the bytes that have been put at the start of its room_of.
void extend_contents(Buffer buffer, size_t size);
void link_pages(Buffer buffer, PageNumber next);

// A log page, locked exclusively, whose last `size` bytes are new batches.
struct PageAppend {
  Buffer buffer;
  PageState state;
  size_t size;
};

inline constexpr size_t kMaxPagesPerRecord = XLR_MAX_BLOCK_ID + 1;

// To be called before the critical section in which log_appends gets up to this many pages.
void reserve_append_record(size_t pages);
// Logs the appends, to pages of any files, as one atomic change. A fresh page is followed by the
// page that now links to it. `newest_xid` is the newest that the batches name.
void log_appends(std::span<const PageAppend> appends, Xid newest_xid);

}  // namespace mmrel
