#include "mmrel/kernel/gather.h"

#include <cassert>

namespace mmrel {
namespace {

// The prefetch distance: enough outstanding cache misses to keep the memory busy.
constexpr size_t kRowsAhead = 24;
constexpr int kAttemptsPerPartition = 3;

// The second half of a slot's header, which is tested and picked apart as one word.
class Flags {
 public:
  explicit Flags(const std::byte* slot) : bits_(load_unaligned<uint64_t>(slot + sizeof(Stamp))) {}

  bool is_live() const { return (bits_ & kState) == kLive; }
  bool is_settled() const {
    return (bits_ & (kState | kCommitState | kEnded)) == (kLive | kFrozen);
  }
  bool is_current() const { return (bits_ & (kState | kEnded)) == kLive; }
  uint64_t tag() const { return (bits_ >> kTagShift) % kVersionTags; }

 private:
  static constexpr uint64_t kState = 7;
  static constexpr uint64_t kCommitState = 3 << 3;
  static constexpr uint64_t kEnded = 1 << 5;
  static constexpr int kTagShift = 6;
  static constexpr auto kLive = static_cast<uint64_t>(SlotState::kLive);
  static constexpr auto kFrozen = static_cast<uint64_t>(CommitState::kFrozen) << 3;

  uint64_t bits_;
};

bool is_plain(const std::byte* slot, Flags flags, Xid seen) {
  return flags.is_settled() || (flags.is_current() && load_unaligned<Xid>(slot) == seen);
}

// A partition's slots at one version of its latch.
struct Slots {
  explicit Slots(const Partition& partition)
      : version(partition.latch().last_version()),
        frame(partition.frame()),
        layout(partition.layout()),
        count(partition.slot_count()) {}

  LatchVersion version;
  const std::byte* frame;
  const Layout* layout;
  size_t count;
};

void prefetch_row(const Segment& rows, size_t partition_count, Handle pointer) {
  const RowId row = tuple_pointer::row(pointer);
  if (pointer == kNullRow || index_of(row.partition) >= partition_count) return;
  const Partition& partition = rows.partition(row.partition);
  const Layout* layout = partition.layout();
  if (layout == nullptr) return;
  const size_t size = layout->slot_size();
  const std::byte* frame = partition.frame();
  if (frame == nullptr) return;
  const std::byte* slot = frame + index_of(row.slot) * size;
  __builtin_prefetch(slot);
  __builtin_prefetch(slot + size - 1);
}

// Where one layout keeps the field.
struct FieldPlace {
  FieldPlace() = default;
  FieldPlace(const Layout& of, size_t column)
      : layout(&of),
        exists(column < of.column_count()),
        slot_size(of.slot_size()),
        offset(exists ? of.field(column).offset : 0),
        null_offset(of.nulls_offset() + column / 8) {}

  const Layout* layout = nullptr;
  bool exists = false;
  size_t slot_size = 0;
  size_t offset = 0;
  size_t null_offset = 0;
};

// Works through runs of rows that share a partition, and validates once for each run.
class Gatherer {
 public:
  Gatherer(std::span<const Handle> pointers, const FieldSpec& field, Column& column,
           Scratch& scratch, RowList& missed)
      : pointers_(pointers), field_(field), column_(column), scratch_(scratch), missed_(missed) {}

  // Unless kByValue, the main loop loads only a StringRef or a dummy, and finish_run copies the
  // value.
  template <typename Stored, bool kByValue>
  void run(const Segment& rows) {
    const Handle* const pointers = pointers_.data();
    const size_t count = pointers_.size();
    const unsigned null_bit = 1U << field_.column % 8;
    Word* const values = column_.values;
    bool* const nulls = column_.nulls;
    unsigned any_null = 0;
    FieldPlace place;
    for (size_t at = 0; at < count;) {
      const size_t begin = at;
      const Handle first = pointers[at];
      if (first == kNullRow) {
        any_null |= set(at++, 0, true);
        continue;
      }
      const Partition& partition = rows.partition(tuple_pointer::row(first).partition);
      const Slots slots(partition);
      assert(slots.layout != nullptr);
      if (slots.layout != place.layout) place = FieldPlace(*slots.layout, field_.column);
      if (!place.exists) {
        any_null |= set(at++, field_.missing, field_.missing_is_null);
        continue;
      }

      uint64_t other_tags = 0;
      Handle pointer = first;
      do {
        const std::byte* slot = slots.frame + tuple_pointer::slot(pointer) * place.slot_size;
        const unsigned null = static_cast<unsigned>(slot[place.null_offset]) & null_bit;
        other_tags |= Flags(slot).tag() ^ pointer;
        values[at] = static_cast<Word>(int64_t{load_unaligned<Stored>(slot + place.offset)});
        nulls[at] = null != 0;
        any_null |= null;
      } while (++at < count && tuple_pointer::share_partition(pointer = pointers[at], first));

      const bool all_newest = other_tags % kVersionTags == 0;
      if (!kByValue || !all_newest || !partition.latch().unchanged(slots.version)) {
        finish_run(partition, slots.version, begin, at, all_newest);
      }
    }
    column_.has_nulls = any_null != 0;
  }

 private:
  unsigned set(size_t at, Word value, bool is_null) {
    column_.values[at] = value;
    column_.nulls[at] = is_null;
    return is_null ? 1 : 0;
  }

  [[gnu::noinline]] void finish_run(const Partition& partition, LatchVersion version, size_t begin,
                                    size_t end, bool all_newest) {
    const std::byte* frame = partition.frame();
    const Layout& layout = *partition.layout();
    const auto slot_at = [&](size_t at) {
      return frame + tuple_pointer::slot(pointers_[at]) * layout.slot_size();
    };
    const size_t missed_before = missed_.size();
    for (size_t at = begin; at < end && !all_newest; at++) {
      missed_.add_if(Flags(slot_at(at)).tag() != pointers_[at] % kVersionTags, at);
    }
    // A torn reference must not be followed.
    if (field_.width == 0 && partition.latch().unchanged(version)) {
      const Layout::Field field = layout.field(field_.column);
      for (size_t at = begin; at < end; at++) {
        if (column_.nulls[at]) continue;
        column_.values[at] = std::bit_cast<Word>(
            field.is_string() ? copy_string(column_.values[at], frame)
                              : scratch_.copy(slot_at(at) + field.offset, field.size));
      }
    }
    if (partition.latch().unchanged(version)) return;
    missed_.truncate(missed_before);
    for (size_t at = begin; at < end; at++) missed_.add(at);
  }

  const std::byte* copy_string(Word reference, const std::byte* frame) {
    const StringRef string = StringRef::at(reinterpret_cast<const std::byte*>(&reference));
    switch (string.place()) {
      case StringRef::Place::kField:
        return scratch_.copy(&reference, sizeof reference);
      case StringRef::Place::kLarge:
        return string.data(frame);
      default:
        return scratch_.copy(string.data(frame), string.size());
    }
  }

  std::span<const Handle> pointers_;
  const FieldSpec& field_;
  Column& column_;
  Scratch& scratch_;
  RowList& missed_;
};

}  // namespace

size_t list_rows(const Partition& partition, const Partition* next, Xid seen, Handle* pointers,
                 RowList& undecided) {
  const Handle first = tuple_pointer::to({partition.id(), SlotId{0}});
  const std::byte* ahead = next != nullptr ? next->frame() : nullptr;
  for (int attempt = 0; attempt < kAttemptsPerPartition; attempt++) {
    undecided.clear();
    partition.latch().read_begin();
    const Slots slots(partition);
    if (!partition.latch().unchanged(slots.version)) continue;
    if (slots.count == 0) return 0;
    if (ahead == nullptr) ahead = slots.frame;

    const size_t slot_size = slots.layout->slot_size();
    const size_t end = slots.count * slot_size;
    size_t count = 0;
    Handle pointer = first;
    for (size_t offset = 0; offset < end; offset += slot_size) {
      __builtin_prefetch(ahead + offset, 0, 2);
      const Flags flags(slots.frame + offset);
      if (is_plain(slots.frame + offset, flags, seen)) [[likely]] {
        pointers[count++] = pointer | flags.tag();
      } else if (flags.is_live()) {
        undecided.add(count);
        pointers[count++] = pointer;
      }
      pointer += Handle{1} << tuple_pointer::kRowShift;
    }
    if (partition.latch().unchanged(slots.version)) return count;
  }

  undecided.clear();
  const size_t count = partition.slot_count();
  for (size_t slot = 0; slot < count; slot++) {
    undecided.add(slot);
    pointers[slot] = tuple_pointer::to({partition.id(), static_cast<SlotId>(slot)});
  }
  return count;
}

void check_rows(const Segment& rows, Xid seen, std::span<Handle> pointers, RowList& undecided) {
  assert(pointers.size() <= kBatchSize);
  undecided.clear();
  const size_t partition_count = rows.partition_count();
  for (size_t at = 0; at < std::min(kRowsAhead, pointers.size()); at++) {
    prefetch_row(rows, partition_count, pointers[at]);
  }
  for (size_t at = 0; at < pointers.size(); at++) {
    if (at + kRowsAhead < pointers.size()) {
      prefetch_row(rows, partition_count, pointers[at + kRowsAhead]);
    }
    const RowId row = tuple_pointer::row(pointers[at]);
    if (pointers[at] == kNullRow || index_of(row.partition) >= partition_count) {
      pointers[at] = kNullRow;
      continue;
    }
    const Partition& partition = rows.partition(row.partition);
    const Slots slots(partition);
    if (index_of(row.slot) < slots.count && !partition.absent() &&
        partition.latch().unchanged(slots.version)) [[likely]] {
      const std::byte* slot = slots.frame + index_of(row.slot) * slots.layout->slot_size();
      const Flags flags(slot);
      const bool plain = is_plain(slot, flags, seen);
      if ((plain || !flags.is_live()) && partition.latch().unchanged(slots.version)) [[likely]] {
        pointers[at] = plain ? tuple_pointer::to(row) | flags.tag() : kNullRow;
        continue;
      }
    }
    undecided.add(at);
  }
}

void gather_field(const Segment& rows, std::span<const Handle> pointers, const FieldSpec& field,
                  Column& column, Scratch& scratch, RowList& missed) {
  assert(pointers.size() <= kBatchSize);
  assert(field.width <= sizeof(Word) && (field.width == 0 || std::has_single_bit(field.width)));
  missed.clear();
  Gatherer gatherer(pointers, field, column, scratch, missed);
  switch (field.width) {
    case 1:
      return gatherer.run<int8_t, true>(rows);
    case 2:
      return gatherer.run<int16_t, true>(rows);
    case 4:
      return gatherer.run<int32_t, true>(rows);
    case 8:
      return gatherer.run<int64_t, true>(rows);
    default:
      return field.is_string ? gatherer.run<int64_t, false>(rows)
                             : gatherer.run<int8_t, false>(rows);
  }
}

void prefetch_rows(const Segment& rows, std::span<const Handle> pointers) {
  if (pointers.empty() || tuple_pointer::share_partition(pointers.front(), pointers.back())) return;
  const size_t partition_count = rows.partition_count();
  for (const Handle pointer : pointers) prefetch_row(rows, partition_count, pointer);
}

}  // namespace mmrel
