// Writes the pages of a pass. Each is written once, whole, so it needs no full-page image in the
// WAL.
#pragma once

#include "mmrel/recovery/stored_table.h"

namespace mmrel {

// The pages that one pass has taken. They belong to the pass until keep() or give_back().
class PassPages {
 public:
  PassPages(const TableFile& file, StoredTable& table, const PageHead& new_root, LocalMemory memory)
      : file_(file), table_(table), root_(new_root), taken_(memory) {}

  PageNumber take();
  // Nothing if no page below `end` is free.
  std::optional<PageNumber> take_below(size_t end);
  void write(PageNumber page, PageKind kind, PageNumber next, Bytes body, uint8_t strand = 0) const;
  // Returns the first page.
  PageNumber write_chain(PageKind kind, Bytes bytes);

  // Frees the pages that were taken since the last keep().
  void give_back();
  // Like give_back, but if it cannot lock the file's space, the pages are lost until a restart.
  void give_back_after_error();
  // Called once the root refers to the pages.
  void keep() { taken_.clear(); }

 private:
  const TableFile& file_;
  StoredTable& table_;
  PageHead root_;
  Vector<PageNumber> taken_;
};

// Packs bins, or images, densely into pages.
class RunWriter {
 public:
  RunWriter(PassPages& pages, PageKind kind) : pages_(pages), kind_(kind) {}

  void add(Bytes bytes, Vector<Extent>& extents);
  void flush();

 private:
  PassPages& pages_;
  PageKind kind_;
  PageNumber page_ = PageNumber::kNone;
  size_t size_ = 0;
  std::byte body_[kBodyRoom];
};

void free_pages(StoredTable& table, std::span<const PageNumber> pages);

}  // namespace mmrel
