// mmrel's WAL resource manager. Its one record writes bytes into pages of a table's file, so redo
// knows nothing of rows and needs no table in memory. docs/file-format.md has the record's layout.
#pragma once

#include <initializer_list>

#include "mmrel/recovery/table_file.h"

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

void install_resource_manager();

// Makes the writes, to different pages, as one atomic change. If the bytes name transactions,
// `newest_xid` is the newest of them.
void write_pages(const TableFile& file, std::initializer_list<PageWrite> writes,
                 Xid newest_xid = InvalidTransactionId);

// Changes the page and leaves the WAL to the caller.
void apply_write(const PageWrite& write);

}  // namespace mmrel
