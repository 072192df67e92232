#include "mmrel/kernel/gather.h"

#include <cassert>

#include "mmrel/kernel/decimal.h"
#include "mmrel/kernel/slot_flags.h"

namespace mmrel {
namespace {

// It is never written; as a constant it would take room in the library's file.
alignas(16) std::byte blank_slot[kFrameSize];

StringRef string_in(const Word& cell) {
  return StringRef::at(reinterpret_cast<const std::byte*>(&cell));
}

// For a string that lies in its field it names the frame's start, which saves a branch.
void prefetch_string(const Word& cell, const std::byte* frame) {
  const StringRef string = string_in(cell);
  if (string.is_outside()) return __builtin_prefetch(string.block(), 0, 2);
  const size_t offset = string.offset_if_in_heap() & -static_cast<size_t>(string.is_in_heap());
  __builtin_prefetch(frame + offset, 0, 2);
}

// `cell` is a copy of the field.
Word copy_string(const Word& cell, const std::byte* frame, Scratch& scratch) {
  const StringRef string = string_in(cell);
  switch (string.place()) {
    case StringRef::Place::kField:
      return reinterpret_cast<Word>(&cell);
    case StringRef::Place::kLarge:
      return reinterpret_cast<Word>(string.data(frame));
    default:
      return reinterpret_cast<Word>(scratch.copy(string.data(frame), string.size()));
  }
}

// Copies the part of a partition's heap that has the varlenas, in one piece. False if they are too
// far apart for that to pay, or if one is outside the partition.
bool copy_heap(std::span<const Word> cells, const std::byte* frame, Word* values,
               Scratch& scratch) {
  constexpr size_t kFewestStrings = 4;
  constexpr size_t kMostBytesPerString = 192;
  if (cells.size() < kFewestStrings) return false;
  size_t begin = kFrameSize;
  size_t end = 0;
  bool any_outside = false;
  for (const Word& cell : cells) {
    const StringRef string = string_in(cell);
    const size_t in_heap = -static_cast<size_t>(string.is_in_heap());
    any_outside |= string.is_outside();
    begin = std::min(begin, string.offset_if_in_heap() | ~in_heap);
    end = std::max(end, (string.offset_if_in_heap() + string.size_if_in_heap()) & in_heap);
  }
  begin = std::min(begin, end);
  if (any_outside || end - begin > kMostBytesPerString * cells.size()) return false;

  const Word heap = reinterpret_cast<Word>(scratch.copy(frame + begin, end - begin)) - begin;
  for (const Word& cell : cells) {
    const StringRef string = string_in(cell);
    const Word in_heap = -static_cast<Word>(string.is_in_heap());
    const Word value = ((heap + string.offset_if_in_heap()) & in_heap) |
                       (reinterpret_cast<Word>(&cell) & ~in_heap);
    *values++ = value;
    // The server expects a varlena with a long header to be aligned, which in the heap it is not.
    const auto* bytes = std::bit_cast<const uint8_t*>(value);
    if ((~Word{*bytes} & in_heap & 1) != 0) [[unlikely]]
      values[-1] = reinterpret_cast<Word>(scratch.copy(bytes, string.size_if_in_heap()));
  }
  return true;
}

// Reads a numeric with a header of one byte, without a branch. The digits are loaded from the
// value's end, since only what lies before a value is sure to be in its frame.
struct StoredNumeric {
  static constexpr size_t kHeadSize = 3;

  // For a value that lies in its field, whose other bytes are zero.
  explicit StoredNumeric(Word cell)
      : numeric{static_cast<uint16_t>(cell >> 8), cell >> 8 * kHeadSize & UINT32_MAX},
        is_readable((cell & 1) != 0) {}

  StoredNumeric(const Word& cell, const std::byte* field, const std::byte* frame) {
    constexpr size_t kLongest = kHeadSize + 2 * ShortNumeric::kMostDigits;
    const StringRef string = string_in(cell);
    const size_t in_heap = -static_cast<size_t>(string.is_in_heap());
    const size_t size =
        (string.size_if_in_heap() & in_heap) | (string.size_if_in_field() & ~in_heap);
    const ptrdiff_t to_heap = frame + string.offset_if_in_heap() - field;
    const std::byte* start = field + (to_heap & static_cast<ptrdiff_t>(in_heap));
    const auto first = load_unaligned<uint32_t>(start);
    is_readable = (size - kHeadSize <= kLongest - kHeadSize) & ((first & 1) != 0);
    const size_t read_size = is_readable ? size : kHeadSize;
    const size_t half_shift = 4 * (kLongest - read_size);
    numeric = {first >> 8 & UINT16_MAX,
               load_unaligned<uint64_t>(start + read_size - 8) >> half_shift >> half_shift};
  }

  ShortNumeric numeric;
  bool is_readable;
};

}  // namespace

void Gatherer::locate(const Segment& rows, std::span<const Handle> pointers) {
  assert(pointers.size() <= kBatchSize);
  pointers_ = pointers;
  has_blank_slots_ = false;
  has_one_layout_ = true;
  null_columns_ = 0;
  const Layout* last_layout = nullptr;
  Run* run = runs_;
  for (size_t at = 0; at < pointers.size();) {
    const Handle first = pointers[at];
    if (first == kNullRow) {
      has_blank_slots_ = true;
      slots_[at++] = blank_slot;
      continue;
    }
    const Partition& partition = rows.partition(tuple_pointer::row(first).partition);
    partition.note_access();
    const LatchVersion version = partition.latch().last_version();
    const SlotArray slots = partition.slots();
    const Layout* layout = slots.layout();
    assert(layout != nullptr);
    const size_t slot_size = layout->slot_size();
    has_one_layout_ &= last_layout == nullptr || layout == last_layout;
    last_layout = layout;

    const size_t begin = at;
    slots.with_at_used([&](auto at_used) {
      do {
        slots_[at] = at_used(tuple_pointer::slot(pointers[at]));
      } while (++at < pointers.size() && tuple_pointer::share_partition(pointers[at], first));
    });
    __builtin_prefetch(slots_[begin], 0, 2);
    __builtin_prefetch(slots_[begin] + slot_size - 1, 0, 2);
    *run++ = {&partition, version, static_cast<BatchRow>(begin), static_cast<BatchRow>(at)};
  }
  run_count_ = static_cast<size_t>(run - runs_);
  inspect({runs_, run_count_});
}

bool Gatherer::keep(Selection rows) {
  constexpr size_t kMostRuns = 16;
  if (run_count_ > kMostRuns) return false;
  const std::byte** slot = slots_;
#pragma GCC unroll 4
  for (const size_t row : rows) *slot++ = slots_[row];
  pointers_ = pointers_.first(rows.size());

  const auto rows_before = [&](BatchRow row) {
    return static_cast<BatchRow>(std::ranges::lower_bound(rows, row) - rows.begin());
  };
  Run* kept = runs_;
  for (const Run& run : Runs(runs_, run_count_)) {
    *kept = {run.partition, run.version, rows_before(run.begin), rows_before(run.end)};
    if (kept->begin < kept->end) kept++;
  }
  run_count_ = static_cast<size_t>(kept - runs_);
  return true;
}

// The frame may have moved since the run was located.
void Gatherer::locate_again(Run& run) {
  run.version = run.partition->latch().last_version();
  const SlotArray slots = run.partition->slots();
  for (size_t at = run.begin; at < run.end; at++) {
    if (slots_[at] != blank_slot) slots_[at] = slots.at_used(tuple_pointer::slot(pointers_[at]));
  }
  inspect({&run, 1});
}

// Notes which rows have the wanted version, and which have nulls.
void Gatherer::inspect(Runs runs) {
  for (const Run& run : runs) {
    const Layout& layout = *run.partition->layout();
    const size_t nulls_offset = std::min(layout.nulls_offset(), layout.slot_size() - sizeof(Word));
    uint64_t nulls = 0;
    uint64_t other_tags = 0;
#pragma GCC unroll 4
    for (size_t at = run.begin, end = run.end; at < end; at++) {
      nulls |= load_unaligned<uint64_t>(slots_[at] + nulls_offset);
      other_tags |= SlotFlags(slots_[at]).tag() ^ pointers_[at];
    }
    const size_t before_nulls = layout.nulls_offset() - nulls_offset;
    null_columns_ |= before_nulls < sizeof(Word) ? nulls >> 8 * before_nulls : 0;
    if (other_tags % kVersionTags == 0) [[likely]]
      continue;
    has_blank_slots_ = true;
    for (size_t at = run.begin; at < run.end; at++) {
      if (SlotFlags(slots_[at]).tag() != pointers_[at] % kVersionTags) slots_[at] = blank_slot;
    }
  }
}

// Calls read(runs, place) for runs that have the field in the same place.
template <typename Read>
void Gatherer::read_validated(const FieldSpec& field, Column& column, RowList& missed, Read read) {
  const auto read_runs = [&](Runs runs) {
    const Layout& layout = *runs.front().partition->layout();
    if (field.column < layout.column_count()) {
      read_nulls(runs, field, column);
      return read(runs, layout.field(field.column));
    }
    for (size_t at = runs.front().begin; at < runs.back().end; at++) {
      column.values[at] = field.missing;
      if (field.missing_is_null) column.set_null(at);
    }
  };

  const Runs all(runs_, run_count_);
  for (size_t begin = 0, end = 0; begin < all.size(); begin = end) {
    end = has_one_layout_ ? all.size() : begin + 1;
    while (end < all.size() && all[end].partition->layout() == all[begin].partition->layout())
      end++;
    read_runs(all.subspan(begin, end - begin));
  }

  missed.clear();
  for (Run& run : all) {
    if (run.is_unchanged()) [[likely]]
      continue;
    locate_again(run);
    read_runs({&run, 1});
    if (run.is_unchanged()) continue;
    for (size_t at = run.begin; at < run.end; at++) {
      if (slots_[at] != blank_slot) missed.add(at);
    }
  }
  for (size_t at = 0; has_blank_slots_ && at < pointers_.size(); at++) {
    if (slots_[at] == blank_slot) pointers_[at] == kNullRow ? column.set_null(at) : missed.add(at);
  }
}

template <typename Stored>
void Gatherer::read_words(Runs runs, size_t offset, Word* into) const {
#pragma GCC unroll 4
  for (size_t at = runs.front().begin, end = runs.back().end; at < end; at++)
    into[at] = static_cast<Word>(int64_t{load_unaligned<Stored>(slots_[at] + offset)});
}

void Gatherer::read_nulls(Runs runs, const FieldSpec& field, Column& column) const {
  if (field.column < 64 && (null_columns_ >> field.column & 1) == 0 && !column.has_nulls) return;
  column.allow_nulls();
  const size_t offset = runs.front().partition->layout()->nulls_offset() + field.column / 8;
  const unsigned bit = field.column % 8;
  bool* const nulls = column.nulls;
  for (size_t at = runs.front().begin, end = runs.back().end; at < end; at++)
    nulls[at] = (static_cast<unsigned>(slots_[at][offset]) >> bit & 1) != 0;
}

void Gatherer::read_fixed(Runs runs, Layout::Field place, Column& column, Scratch& scratch) const {
  constexpr auto kWidest = static_cast<size_t>(Width::kWidest);
  std::byte* copy = scratch.take((runs.back().end - runs.front().begin) * kWidest);
  for (size_t at = runs.front().begin; at < runs.back().end; at++, copy += kWidest) {
    const std::byte* field = slots_[at] + place.offset;
    place.size == kWidest ? std::memcpy(copy, field, kWidest)
                          : std::memcpy(copy, field, place.size);
    column.values[at] = reinterpret_cast<Word>(copy);
  }
}

// `cells` are copies of the rows' fields.
void Gatherer::prefetch_strings(Runs runs, const Word* cells) {
  for (const Run& run : runs) {
    const std::byte* frame = run.partition->frame();
    for (size_t at = run.begin, end = run.end; at < end; at++) prefetch_string(cells[at], frame);
  }
}

void Gatherer::read_strings(Runs runs, size_t offset, bool has_header, Column& column,
                            Scratch& scratch) const {
  const size_t begin = runs.front().begin;
  const size_t end = runs.back().end;
  Word* const cells = reinterpret_cast<Word*>(scratch.take((end - begin) * sizeof(Word))) - begin;
  Word any = 0;
  for (size_t at = begin; at < end; at++) {
    any |= cells[at] = load_unaligned<Word>(slots_[at] + offset);
    column.values[at] = reinterpret_cast<Word>(&cells[at]);
  }
  if (string_in(any).place() == StringRef::Place::kField) return;

  prefetch_strings(runs, cells);
  for (const Run& run : runs) {
    // A torn reference must not be followed.
    const std::byte* frame = run.partition->frame();
    if (!run.is_unchanged()) continue;
    if (has_header &&
        copy_heap({cells + run.begin, cells + run.end}, frame, column.values + run.begin, scratch))
      continue;
    for (size_t at = run.begin; at < run.end; at++)
      column.values[at] = copy_string(cells[at], frame, scratch);
  }
}

void Gatherer::read(const FieldSpec& field, Column& column, Scratch& scratch, RowList& missed) {
  assert(field.width <= sizeof(Word) && (field.width == 0 || std::has_single_bit(field.width)));
  column.start();
  read_validated(field, column, missed, [&](Runs runs, Layout::Field place) {
    switch (field.width) {
      case 1:
        return read_words<int8_t>(runs, place.offset, column.values);
      case 2:
        return read_words<int16_t>(runs, place.offset, column.values);
      case 4:
        return read_words<int32_t>(runs, place.offset, column.values);
      case 8:
        return read_words<int64_t>(runs, place.offset, column.values);
      default:
        return field.is_string ? read_strings(runs, place.offset, field.has_header, column, scratch)
                               : read_fixed(runs, place, column, scratch);
    }
  });
}

bool Gatherer::read_decimals(const FieldSpec& field, Column& column) {
  if (!field.missing_is_null) return false;
  column.start(Form::kDecimals);
  bool all_fit = true;
  uint64_t scales = 0;  // a bit for each
  RowList missed;
  read_validated(field, column, missed, [&](Runs runs, Layout::Field place) {
    const size_t begin = runs.front().begin;
    const size_t end = runs.back().end;
    Word* const values = column.values;
    Word any = 0;
    for (size_t at = begin; at < end; at++)
      any |= values[at] = load_unaligned<Word>(slots_[at] + place.offset);
    const auto decode = [&](size_t from, size_t to, auto numeric_at) {
      bool fit = true;
      uint64_t seen = 0;
      for (size_t at = from; at < to; at++) {
        // A null's field is empty, and so is that of a blank slot.
        const bool is_empty = values[at] == 0;
        const StoredNumeric stored = numeric_at(at);
        int64_t units = 0;
        fit &= (stored.numeric.to_units(units) & stored.is_readable) | is_empty;
        seen |= static_cast<uint64_t>(!is_empty) << stored.numeric.scale();
        values[at] = static_cast<Word>(units);
      }
      all_fit &= fit;
      scales |= seen;
    };
    if (string_in(any).place() == StringRef::Place::kField)
      return decode(begin, end, [&](size_t at) { return StoredNumeric(values[at]); });
    prefetch_strings(runs, values);
    for (const Run& run : runs) {
      const std::byte* frame = run.partition->frame();
      decode(run.begin, run.end, [&](size_t at) {
        return StoredNumeric(values[at], slots_[at] + place.offset, frame);
      });
    }
  });
  column.scale = static_cast<uint8_t>(scales != 0 ? std::countr_zero(scales) : 0);
  return all_fit && missed.size() == 0 && (scales & (scales - 1)) == 0;
}

}  // namespace mmrel
