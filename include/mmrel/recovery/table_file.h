// The pages of a table's file, reached through the server's buffers. This needs no relation, nor
// even a connection to the table's database.
#pragma once

#include "mmrel/log/directory.h"
#include "mmrel/log/replay.h"
#include "mmrel/pg/versions.h"

namespace mmrel {

// The room in a page after the server's header, and after mmrel's PageHead too.
inline constexpr size_t kPageRoom = BLCKSZ - SizeOfPageHeaderData;
inline constexpr size_t kBodyRoom = kPageRoom - sizeof(PageHead);

// A file that is not temporary.
struct TableFile {
  Locator locator;
  bool permanent;
  bool needs_wal;
  NameData table_name;  // for messages

  static TableFile of(Relation table) {
    return {locator_of(table), RelationIsPermanent(table), RelationNeedsWAL(table),
            table->rd_rel->relname};
  }

  size_t page_count() const { return smgrnblocks(open_storage(locator), MAIN_FORKNUM); }
  // Closes this process's descriptors, which give a wrong size once the file has lost a 1 GB
  // segment. The server does that only when the process next takes a lock on a relation.
  void close() const { smgrrelease(open_storage(locator)); }
  // These return the page pinned and locked exclusively. A blank page is not read from disk. If the
  // page is still in the `recent` buffer, it need not be looked up.
  Buffer lock_page(PageNumber number, Buffer recent = InvalidBuffer) const;
  Buffer lock_blank_page(PageNumber number) const;
  // The root, from its locked buffer. Raises an error if it is damaged.
  RootPage root_in(Buffer buffer) const;

  // Asks the system to start reading these pages, all at once.
  void read_ahead(PageNumber first, size_t count) const;

  [[noreturn]] void fail(PageNumber page, const char* damage) const;
  [[noreturn]] void fail(PageNumber page, const Fault& fault) const;
};

// The bytes in use after the server's header. Empty for a page that was never written.
Bytes contents_of(Buffer buffer);
// The free bytes after those, in a page that has been written.
std::span<std::byte> room_of(Buffer buffer);
// Whether a locked page is laid out as heap's are. False for one that was never written.
bool is_heap_page(Buffer buffer);

// Gives a file that this transaction has just made, or emptied, its root page.
void write_root(const TableFile& file);
// Writes a root page into the init fork, which replaces an unlogged table's file after a crash.
void write_init_fork(const Locator& locator);

// Reads the pages that can be reached from the root, and raises an error at any damaged page. No
// pass may switch the root meanwhile.
class FileReader {
 public:
  explicit FileReader(const TableFile& file);

  const RootPage& root() const { return root_; }
  // The file's size when it was last checked. It covers every page that has been read.
  size_t page_count() const { return page_count_; }

  const TableFile& file() const { return file_; }

  struct PageCopy {
    PageHead head;
    Bytes body;  // valid until the next read
  };

  // Reads a page of a chain, which has `position` pages before it.
  PageCopy read_chain_page(PageNumber page, PageKind kind, size_t position);
  // Reads a page that an extent names.
  PageCopy read_stored_page(PageNumber page);

  // Adds the directory's own pages to `pages`.
  void read_directory(Directory& directory, Vector<PageNumber>& pages);
  // Replays what a partition has in these extents, and then its records from the log.
  void replay(Replay& replay, PartitionId partition, std::span<const Extent> extents,
              Bytes unsorted, Vector<std::byte>& scratch);

 private:
  void copy_page(PageNumber number);
  // Returns the contents of the page that was copied last.
  Bytes check(PageKind kind) const;

  const TableFile& file_;
  size_t page_count_ = 0;
  RootPage root_;
  PageNumber page_ = PageNumber::kNone;
  size_t size_ = 0;
  std::byte bytes_[kPageRoom];
};

}  // namespace mmrel
