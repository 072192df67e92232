#include "mmrel/query/rows/spool.h"

#include <cassert>

namespace mmrel {
namespace {

// A window reads at a few places in turn, which must not push each other out of memory.
constexpr size_t kFewestLoadedPages = 6;
// Smaller batches share a page.
constexpr size_t kFewestRowsOfPage = 256;

}  // namespace

Spool::Spool(RecordLayout& layout, size_t memory_limit, MemoryContext context)
    : layout_(layout),
      memory_limit_(memory_limit),
      context_(context),
      pages_(memory_in(context)),
      loaded_(memory_in(context)) {}

size_t Spool::bytes_of(const Page& page) const {
  return page.capacity * layout_.words() * sizeof(Word) + page.values.bytes();
}

void Spool::allocate(Page& page, size_t rows) {
  page.capacity = rows;
  page.records = array_in<Word>(context_, rows * layout_.words());
  loaded_.push_back(static_cast<size_t>(&page - pages_.data()));
}

void Spool::append(Rows& batch) {
  make_room();
  const auto count = static_cast<int64_t>(batch.size());
  const Page* last = pages_.size() > first_page_ ? &pages_.back() : nullptr;
  if (last == nullptr || last->place || last->values.bytes() > kMostBatchBytes ||
      last->end + count > last->begin + static_cast<int64_t>(last->capacity)) {
    pages_.push_back({end_, end_, nullptr, 0, Scratch(memory_in(context_))});
    allocate(pages_.back(), std::max(batch.size(), kFewestRowsOfPage));
    bytes_ += bytes_of(pages_.back());
  }
  Page& page = use(pages_.size() - 1);
  Word* records[kBatchSize];
  for (size_t row = 0; row < batch.size(); row++)
    records[row] = page.records + (page.end - page.begin + row) * layout_.words();
  bytes_ -= bytes_of(page);
  layout_.store(batch, batch.all(), records, page.values);
  bytes_ += bytes_of(page);
  most_bytes_ = std::max(most_bytes_, bytes_);
  end_ = page.end += count;
}

size_t Spool::page_of(int64_t row) {
  assert(row >= pages_[first_page_].begin && row < end_);
  if (last_found_ >= pages_.size() || row < pages_[last_found_].begin ||
      row >= pages_[last_found_].end) {
    last_found_ =
        static_cast<size_t>(std::ranges::upper_bound(pages_, row, {}, &Page::end) - pages_.begin());
  }
  return last_found_;
}

void Spool::seek(Place place) {
  if (BufFileSeek(file_, place.file, place.offset, SEEK_SET) != 0)
    ereport(ERROR, errcode_for_file_access(), errmsg("could not seek in a temporary file"));
}

Spool::Page& Spool::use(size_t number) {
  Page& page = pages_[number];
  page.last_use = ++clock_;
  if (page.records != nullptr || !page.place) return page;
  allocate(page, static_cast<size_t>(page.end - page.begin));
  seek(*page.place);
  for (size_t row = 0; row < page.capacity; row++) {
    layout_.read(page.records + row * layout_.words(), page.values, [&](void* into, size_t size) {
      require_whole_read(BufFileRead(file_, into, size), size);
    });
  }
  bytes_ += bytes_of(page);
  return page;
}

void Spool::write(Page& page) {
  if (file_ == nullptr) {
    MemoryContext outer = MemoryContextSwitchTo(context_);
    file_ = BufFileCreateTemp(false);
    MemoryContextSwitchTo(outer);
  }
  seek(file_end_);
  page.place = file_end_;
  for (int64_t row = 0; row < page.end - page.begin; row++) {
    layout_.write(page.records + row * layout_.words(), [&](void* bytes, size_t size) {
      BufFileWrite(file_, bytes, size);
      bytes_spilled_ += size;
    });
  }
  BufFileTell(file_, &file_end_.file, &file_end_.offset);
}

void Spool::unload(Page& page) {
  bytes_ -= bytes_of(page);
  pfree(std::exchange(page.records, nullptr));
  page.values.release();
  turn_++;
}

// Frees a quarter more than it must, so that the pages seldom have to be sorted.
void Spool::make_room() {
  if (bytes_ <= memory_limit_ || loaded_.size() <= kFewestLoadedPages) return;
  std::ranges::sort(loaded_, std::greater{}, [&](size_t page) { return pages_[page].last_use; });
  while (bytes_ > memory_limit_ / 4 * 3 && loaded_.size() > kFewestLoadedPages) {
    CHECK_FOR_INTERRUPTS();
    Page& page = pages_[loaded_.back()];
    if (!page.place) write(page);
    unload(page);
    loaded_.pop_back();
  }
}

size_t Spool::read_from(int64_t first, const Word** records) {
  make_room();
  size_t count = 0;
  for (size_t bytes = 0; first < end_ && count < kBatchSize && bytes < kMostBatchBytes;) {
    const Page& page = use(page_of(first));
    bytes += page.values.bytes();
    for (; first < page.end && count < kBatchSize; first++)
      records[count++] = page.records + (first - page.begin) * layout_.words();
  }
  return count;
}

void Spool::read(std::span<const int64_t> rows, const Word** records) {
  make_room();
  const Page* page = nullptr;
  for (const int64_t row : rows) {
    if (row != kNoRow && (page == nullptr || row < page->begin || row >= page->end))
      page = &use(page_of(row));
    *records++ = row != kNoRow ? page->records + (row - page->begin) * layout_.words() : nullptr;
  }
}

void Spool::release_before(int64_t row) {
  const size_t before = first_page_;
  for (; first_page_ < pages_.size() && pages_[first_page_].end <= row; first_page_++) {
    if (pages_[first_page_].records != nullptr) unload(pages_[first_page_]);
  }
  if (first_page_ == before) return;
  loaded_.erase(std::remove_if(loaded_.begin(), loaded_.end(),
                               [&](size_t page) { return page < first_page_; }),
                loaded_.end());
  if (2 * first_page_ < pages_.size()) return;
  pages_.erase(pages_.begin(), pages_.begin() + static_cast<ptrdiff_t>(first_page_));
  for (size_t& page : loaded_) page -= first_page_;
  first_page_ = 0;
  if (std::ranges::none_of(pages_, [](const Page& page) { return page.place.has_value(); }))
    file_end_ = {};
}

void Spool::clear() {
  release_before(end_);
  end_ = 0;
  if (file_ != nullptr) BufFileClose(std::exchange(file_, nullptr));
}

}  // namespace mmrel
