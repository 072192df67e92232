#include "mmrel/query/rows/spill.h"

#include <cassert>

namespace mmrel {
namespace {

constexpr size_t kDigitBits = std::countr_zero(HashSpill::kFanOut);
// Splits use the lower 32 bits of a code, because the hash tables use the upper ones.
constexpr size_t kDigits = 32 / kDigitBits;

}  // namespace

// The server allocates a tape's buffers in the current memory context, when it first needs them.
void Tapes::write(Tape& tape, Word label, const Word* record) {
  if (memory_ == nullptr) memory_ = new_context(context_, "mmrel tapes");
  MemoryContext outer = MemoryContextSwitchTo(memory_);
  if (set_ == nullptr) set_ = LogicalTapeSetCreate(false, nullptr, -1);
  if (tape.file == nullptr) tape.file = LogicalTapeCreate(set_);
  LogicalTapeWrite(tape.file, &label, sizeof label);
  layout_.write(record,
                [&](void* bytes, size_t size) { LogicalTapeWrite(tape.file, bytes, size); });
  tape.rows++;
  MemoryContextSwitchTo(outer);
}

void Tapes::rewind(Tape& tape) {
  if (tape.file != nullptr) LogicalTapeRewindForRead(tape.file, size_t{4} * BLCKSZ);
}

Word Tapes::read(Tape& tape, Word* record, Scratch& values) const {
  assert(tape.rows > 0);
  MemoryContext outer = MemoryContextSwitchTo(memory_);
  Word label = 0;
  const auto transfer = [&](void* into, size_t size) {
    require_whole_read(LogicalTapeRead(tape.file, into, size), size);
  };
  transfer(&label, sizeof label);
  layout_.read(record, values, transfer);
  if (--tape.rows == 0) LogicalTapeClose(std::exchange(tape.file, nullptr));
  MemoryContextSwitchTo(outer);
  return label;
}

void Tapes::clear() {
  if (set_ == nullptr) return;
  most_bytes_ = bytes();
  LogicalTapeSetClose(std::exchange(set_, nullptr));
  MemoryContextReset(memory_);
}

size_t Tapes::bytes() const {
  const size_t now = set_ != nullptr ? static_cast<size_t>(LogicalTapeSetBlocks(set_)) * BLCKSZ : 0;
  return std::max(most_bytes_, now);
}

TapeReader::TapeReader(RecordLayout& layout, Tapes& tapes, MemoryContext context)
    : layout_(layout),
      tapes_(tapes),
      rows_(context),
      reader_(layout, rows_),
      memory_(memory_in(context)) {}

bool TapeReader::read(Tape& tape, size_t most_bytes) {
  CHECK_FOR_INTERRUPTS();
  memory_.clear();
  size_t count = 0;
  for (; tape.rows > 0 && count < kBatchSize && memory_.bytes() < most_bytes; count++) {
    auto* record = reinterpret_cast<Word*>(memory_.take(layout_.words() * sizeof(Word)));
    labels_[count] = tapes_.read(tape, record, memory_);
    records_[count] = record;
  }
  reader_.point_at({records_, count});
  rows_.start(count);
  return count > 0;
}

HashSpill::HashSpill(RecordLayout& layout, MemoryContext context)
    : layout_(layout),
      context_(context),
      tapes_(layout, context),
      records_(memory_in(context)),
      written_(memory_in(context)),
      parts_(memory_in(context)) {}

bool HashSpill::can_split() const { return depth() < kDigits; }

void HashSpill::write(Word code, const Word* record, size_t kind) {
  if (written_.size() <= kind * kFanOut) written_.resize((kind + 1) * kFanOut);
  const size_t digit = (code >> (depth() % kDigits * kDigitBits)) % kFanOut;
  tapes_.write(written_[kind * kFanOut + digit], code, record);
}

void HashSpill::write(Rows& batch, Selection rows, const Word* codes, size_t kind) {
  records_.clear();
  Word* records[kBatchSize] = {};
  for (const size_t row : rows)
    records[row] = reinterpret_cast<Word*>(records_.take(layout_.words() * sizeof(Word)));
  layout_.store(batch, rows, records, records_);
  for (const size_t row : rows) write(codes[row], records[row], kind);
}

void HashSpill::finish_split(size_t kinds) {
  assert(written_.size() <= kinds * kFanOut);
  written_.resize(kinds * kFanOut);
  for (size_t part = 0; part < written_.size(); part++) {
    Tapes::rewind(written_[part]);
    parts_.push_back({written_[part], depth() + 1, part / kFanOut});
  }
  written_.clear();
}

bool HashSpill::start_next_part() {
  assert(written_.empty());
  if (current_.tape.file != nullptr) LogicalTapeClose(current_.tape.file);
  current_.tape = {};
  if (parts_.empty()) return false;
  current_ = parts_.back();
  parts_.pop_back();
  return true;
}

TapeReader& HashSpill::reader() {
  if (reader_ == nullptr) reader_ = make_in<TapeReader>(context_, layout_, tapes_, context_);
  return *reader_;
}

void HashSpill::clear() {
  tapes_.clear();
  written_.clear();
  parts_.clear();
  current_ = {};
}

}  // namespace mmrel
