#include "mmrel/query/run/feed.h"

namespace mmrel {
namespace {

constexpr size_t kDigitBits = std::countr_zero(Feed::kWays);
// Tables use the upper half of a code.
constexpr size_t kDigits = 32 / kDigitBits;

void close_file(BufFile*& file) {
  if (file != nullptr) BufFileClose(std::exchange(file, nullptr));
}

void read_whole(BufFile* file, void* into, size_t size) {
  if (const size_t got = BufFileRead(file, into, size); got != size) {
    ereport(ERROR, errcode(ERRCODE_IO_ERROR), errmsg("could not read from a temporary file"),
            errdetail("Read only %zu of %zu bytes.", got, size));
  }
}

}  // namespace

Feed::Feed(Input& input, Keys& keys, MemoryContext context)
    : input_(input),
      keys_(keys),
      context_(context),
      row_(array_in<Handle>(context, input.rows().lanes().size())),
      packed_(memory_in(context)),
      parts_(memory_in(context)) {}

bool Feed::next() {
  if (codes_ == nullptr) codes_ = array_in<Codes>(context_, 1);
  if (depth_ > 0) {
    CHECK_FOR_INTERRUPTS();
    rows().start(read_rows());
    return rows().size() > 0;
  }
  if (!input_.next()) return false;
  keys_.read(rows());
  keys_.encode(rows().size(), *codes_);
  return true;
}

bool Feed::can_split() const { return depth_ < kDigits; }

void Feed::write(BufFile* file, const void* bytes, size_t size) {
  BufFileWrite(file, const_cast<void*>(bytes), size);
  bytes_set_aside_ += size;
}

// A row is its code and its null flag, and then for each lane a tuple pointer, or a packed row,
// which begins with its size. kNullRow does for either.
void Feed::set_aside(Word code, bool has_null, const Handle* handles) {
  BufFile*& file = writing_[(code >> (depth_ % kDigits * kDigitBits)) % kWays];
  if (file == nullptr) {
    MemoryContext outer = MemoryContextSwitchTo(context_);
    file = BufFileCreateTemp(false);
    MemoryContextSwitchTo(outer);
  }
  write(file, &code, sizeof code);
  write(file, &has_null, sizeof has_null);
  for (const Rows::Lane& lane : rows().lanes()) {
    const Handle handle = *handles++;
    if (lane.source->as_table() != nullptr || handle == kNullRow) {
      write(file, &handle, sizeof handle);
    } else {
      const Bytes bytes = PackedSource::bytes_of(handle);
      write(file, bytes.data(), bytes.size());
    }
  }
}

void Feed::set_aside(size_t row) {
  std::ranges::transform(rows().lanes(), row_, [&](const auto& lane) { return lane.handles[row]; });
  set_aside(codes_->values[row], codes_->has_null[row], row_);
}

size_t Feed::read_rows() {
  packed_.clear();
  const size_t most_bytes = packed_.bytes() + kMostPackedBytes;
  codes_->any_null = false;
  size_t count = 0;
  for (; reading_ != nullptr && count < kBatchSize && packed_.bytes() < most_bytes; count++) {
    if (BufFileRead(reading_, &codes_->values[count], sizeof(Word)) == 0) {
      close_file(reading_);
      break;
    }
    read_whole(reading_, &codes_->has_null[count], sizeof(bool));
    codes_->any_null |= codes_->has_null[count];
    for (const Rows::Lane& lane : rows().lanes()) {
      Word first = 0;
      read_whole(reading_, &first, sizeof first);
      lane.handles[count] = first;
      if (lane.source->as_table() != nullptr || first == kNullRow) continue;
      std::byte* row = packed_.take(first);
      store_unaligned(row, first);
      read_whole(reading_, row + sizeof first, first - sizeof first);
      lane.handles[count] = std::bit_cast<Handle>(row);
    }
  }
  return count;
}

void Feed::finish_split() {
  for (BufFile*& file : writing_) parts_.push_back({std::exchange(file, nullptr), depth_ + 1});
}

bool Feed::start_next_part() {
  close_file(reading_);
  if (parts_.empty()) return false;
  reading_ = parts_.back().file;
  depth_ = parts_.back().depth;
  parts_.pop_back();
  if (reading_ != nullptr && BufFileSeek(reading_, 0, 0, SEEK_SET) != 0) {
    ereport(ERROR, errcode_for_file_access(), errmsg("could not rewind a temporary file"));
  }
  return true;
}

void Feed::reset() {
  close_file(reading_);
  for (BufFile*& file : writing_) close_file(file);
  for (Part& part : parts_) close_file(part.file);
  parts_.clear();
  depth_ = 0;
}

}  // namespace mmrel
