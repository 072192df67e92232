#include "mmrel/query/run/spillable_input.h"

#include <cassert>

namespace mmrel {
namespace {

constexpr size_t kDigitBits = std::countr_zero(SpillableInput::kFanOut);
// Splits use the lower 32 bits of a code, because the hash tables use the upper ones.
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

SpillableInput::SpillableInput(Input& input, Keys& keys, MemoryContext context)
    : input_(input),
      keys_(keys),
      context_(context),
      row_(array_in<Handle>(context, input.rows().lanes().size())),
      packed_(memory_in(context)),
      parts_(memory_in(context)) {}

bool SpillableInput::next() {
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

bool SpillableInput::can_split() const { return depth_ < kDigits; }

void SpillableInput::write(BufFile* file, const void* bytes, size_t size) {
  BufFileWrite(file, const_cast<void*>(bytes), size);
  bytes_spilled_ += size;
}

// A spilled row is its code, its null flag, and for each lane a tuple pointer or a packed row,
// which begins with its size. kNullRow can stand for either.
void SpillableInput::spill(Word code, bool has_null, const Handle* handles) {
  BufFile*& file = write_files_[(code >> (depth_ % kDigits * kDigitBits)) % kFanOut];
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

void SpillableInput::spill(size_t row) {
  assert(codes_ != nullptr && row < rows().size());
  std::ranges::transform(rows().lanes(), row_, [&](const auto& lane) { return lane.handles[row]; });
  spill(codes_->values[row], codes_->has_null[row], row_);
}

size_t SpillableInput::read_rows() {
  packed_.clear();
  const size_t most_bytes = packed_.bytes() + kMostPackedBytes;
  codes_->any_null = false;
  size_t count = 0;
  for (; read_file_ != nullptr && count < kBatchSize && packed_.bytes() < most_bytes; count++) {
    if (BufFileRead(read_file_, &codes_->values[count], sizeof(Word)) == 0) {
      close_file(read_file_);
      break;
    }
    read_whole(read_file_, &codes_->has_null[count], sizeof(bool));
    codes_->any_null |= codes_->has_null[count];
    for (const Rows::Lane& lane : rows().lanes()) {
      Word first = 0;
      read_whole(read_file_, &first, sizeof first);
      lane.handles[count] = first;
      if (lane.source->as_table() != nullptr || first == kNullRow) continue;
      std::byte* row = packed_.take(first);
      store_unaligned(row, first);
      read_whole(read_file_, row + sizeof first, first - sizeof first);
      lane.handles[count] = std::bit_cast<Handle>(row);
    }
  }
  return count;
}

void SpillableInput::finish_split() {
  for (BufFile*& file : write_files_) parts_.push_back({std::exchange(file, nullptr), depth_ + 1});
}

bool SpillableInput::start_next_part() {
  // finish_split has been called if any row was spilled.
  assert(std::ranges::all_of(write_files_, [](const BufFile* file) { return file == nullptr; }));
  close_file(read_file_);
  if (parts_.empty()) return false;
  read_file_ = parts_.back().file;
  depth_ = parts_.back().depth;
  parts_.pop_back();
  if (read_file_ != nullptr && BufFileSeek(read_file_, 0, 0, SEEK_SET) != 0) {
    ereport(ERROR, errcode_for_file_access(), errmsg("could not rewind a temporary file"));
  }
  return true;
}

void SpillableInput::reset() {
  close_file(read_file_);
  for (BufFile*& file : write_files_) close_file(file);
  for (Part& part : parts_) close_file(part.file);
  parts_.clear();
  depth_ = 0;
}

}  // namespace mmrel
