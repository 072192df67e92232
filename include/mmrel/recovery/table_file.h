// The pages of a table's file, reached through the server's buffers.
#pragma once

#include "mmrel/log/format.h"
#include "mmrel/pg/versions.h"

namespace mmrel {

// What a page holds after the server's header.
inline constexpr size_t kPageRoom = BLCKSZ - SizeOfPageHeaderData;

// A file that is not temporary. It can be written without its relation, as a commit has to.
struct TableFile {
  Locator locator;
  bool permanent;
  bool needs_wal;

  static TableFile of(Relation table) {
    return {locator_of(table), RelationIsPermanent(table), RelationNeedsWAL(table)};
  }

  // Pinned and locked exclusively.
  Buffer lock_page(PageNumber number) const;
};

// The bytes in use after the server's header. Empty for a page that was never written.
Bytes contents_of(Buffer buffer);

// Gives a file that this transaction has just made, or emptied, its root page.
void write_root(const TableFile& file);
// The same for the fork that replaces an unlogged table's file after a crash.
void write_init_fork(const Locator& locator);

// Follows a table's log. Raises an error at any page that is not what it should be.
class LogReader {
 public:
  explicit LogReader(Relation table);

  const RootPage& root() const { return root_; }
  // Skips the pages that hold only settled batches.
  void skip_settled();

  // Reads the next page. False at the end of the log.
  bool advance();
  // The page that was read last, at first the root.
  PageNumber page() const { return page_; }
  Bytes batches() const { return Bytes(bytes_, size_).subspan(sizeof(PageHead)); }

  [[noreturn]] void fail(const char* damage) const;

 private:
  void read(PageNumber number);

  Relation table_;
  BufferAccessStrategy ring_;
  BlockNumber file_pages_ = 0;
  BlockNumber pages_read_ = 0;
  RootPage root_;
  PageNumber page_ = PageNumber::kRoot;
  PageNumber next_;
  size_t size_ = 0;
  std::byte bytes_[kPageRoom];
};

}  // namespace mmrel
