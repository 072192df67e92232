// Rows that can be read again by their numbers, as a window or a nested loop needs. They are kept
// in pages. Beyond the memory limit, the pages that were used longest ago go to a temporary file.
#pragma once

#include "mmrel/query/rows/records.h"

extern "C" {
#include "storage/buffile.h"
}

namespace mmrel {

class Spool {
 public:
  // Stands for a row of nulls.
  static constexpr int64_t kNoRow = -1;

  Spool(RecordLayout& layout, size_t memory_limit, MemoryContext context);

  void append(Rows& batch);
  // The number of the next row to be appended.
  int64_t end() const { return end_; }
  // The end of the page that has this row.
  int64_t end_of_page(int64_t row) { return pages_[page_of(row)].end; }

  // The records that these two store last until turn() changes.

  // Stores the records from `first` on, and returns their number. That is at least one, and
  // otherwise as many as there are and as fit in a batch.
  size_t read_from(int64_t first, const Word** records);
  void read(std::span<const int64_t> rows, const Word** records);
  uint64_t turn() const { return turn_; }

  // The rows before this one are needed no more.
  void release_before(int64_t row);
  void clear();

  size_t most_bytes() const { return most_bytes_; }
  size_t bytes_spilled() const { return bytes_spilled_; }

 private:
  struct Place {
    int file;
    off_t offset;
  };

  struct Page {
    int64_t begin;
    int64_t end;
    Word* records;    // null while the page is only in the file
    size_t capacity;  // in rows
    Scratch values;
    uint64_t last_use = 0;
    // Where the page starts in the file, once it has been written.
    std::optional<Place> place{};
  };

  size_t page_of(int64_t row);
  size_t bytes_of(const Page& page) const;
  void seek(Place place);
  Page& use(size_t number);
  void allocate(Page& page, size_t rows);
  void write(Page& page);
  void unload(Page& page);
  void make_room();

  RecordLayout& layout_;
  size_t memory_limit_;
  MemoryContext context_;
  BufFile* file_ = nullptr;
  Place file_end_ = {};
  Vector<Page> pages_;
  size_t first_page_ = 0;  // the earlier ones have been released
  Vector<size_t> loaded_;
  size_t last_found_ = 0;
  int64_t end_ = 0;
  uint64_t turn_ = 0;
  uint64_t clock_ = 0;
  size_t bytes_ = 0;
  size_t most_bytes_ = 0;
  size_t bytes_spilled_ = 0;
};

}  // namespace mmrel
