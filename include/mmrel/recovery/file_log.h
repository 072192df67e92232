// Reads the unsorted log of a table's file, and raises an error at any damage.
//
// If writers may be appending, the caller takes end_of_log before it makes the FileReader, and
// reads up to there. It allocates in the current memory context.
#pragma once

#include "mmrel/log/sorter.h"
#include "mmrel/recovery/table_file.h"

namespace mmrel {

class FileLog final : private LogPages {
 public:
  // The FileReader may be used for other pages meanwhile.
  explicit FileLog(FileReader& file, const StrandEnds& ends = kWholeLog);
  FileLog(const FileLog&) = delete;
  FileLog& operator=(const FileLog&) = delete;

  // As Sorter::sort.
  template <typename Wanted>
  void sort(Sorter& sorter, Wanted wanted) {
    check(sorter.sort(batches_, wanted));
  }
  // As LogReader::for_each.
  template <typename Visit>
  void for_each_batch(Visit visit) {
    check(batches_.for_each(visit));
  }

  StrandEnds ends_seen() const { return batches_.ends_seen(); }
  // The page of the strand's next batch, or else its last page. None if the strand has no page.
  PageNumber current_page(size_t strand) const override {
    return strand < strands_.size() ? strands_[strand].page : PageNumber::kNone;
  }
  // The pages that come before the current ones.
  const Vector<PageNumber>& passed_pages() const { return passed_; }

 private:
  struct Strand {
    PageNumber page;
    PageNumber next;
    Vector<std::byte> batches;
  };

  std::optional<Bytes> next_page(size_t number) override;
  void check(const Fault& fault) const;

  FileReader& file_;
  Vector<Strand> strands_;
  Vector<PageNumber> passed_;
  LogReader batches_;
};

}  // namespace mmrel
