#include "mmrel/storage/row_copy.h"

#include <cassert>

namespace mmrel {
namespace {

// Appends the strings to a validated copy of a slot. False if a writer interfered.
bool copy_strings(const Partition& partition, const std::byte* frame, RowCopy& copy) {
  const auto stable = [&] {
    return !copy.lacks_strings || partition.latch().unchanged(*copy.lacks_strings);
  };
  std::byte* slot = copy.buffer.data();

  for (size_t number = 0; number < copy.layout->string_count(); number++) {
    std::byte* field = slot + Layout::string_offset(number);
    const StringRef string = StringRef::at(field);
    const bool large = string.place() == StringRef::Place::kLarge;
    if (large) partition.note_large_access(string);
    if (large && copy.large_values == LargeValues::kBorrow) {
      store_unaligned(field, string.data(frame));
      copy.borrowed = true;
      continue;
    }

    // The size of a large value is in its block, which may just have been freed.
    const size_t size = string.size();
    if (large && !stable()) return false;
    const size_t offset = copy.size;
    copy.size += align_up(size, 8);
    if (!copy.fits()) continue;
    if (string.place() != StringRef::Place::kField) {
      std::memcpy(slot + offset, string.data(frame), size);
    } else if (size > 0) {
      string.store(slot + offset);
    }
    store_unaligned(field, slot + offset);
  }
  return stable();
}

}  // namespace

void copy_version(const Row& row, const UndoNote* undo, RowCopy& copy) {
  assert(row.partition().latch().is_held());
  assert(reinterpret_cast<uintptr_t>(copy.buffer.data()) % 8 == 0);
  const Layout& layout = row.layout();
  copy.layout = &layout;
  copy.size = layout.slot_size();
  copy.borrowed = false;
  copy.lacks_strings.reset();
  if (!copy.fits()) return;

  std::byte* slot = copy.buffer.data();
  std::memcpy(slot, row.bytes(), layout.slot_size());
  if (undo != nullptr) {
    for (UndoNote* step = row.newest_undo();; step = static_cast<UndoNote*>(step->next)) {
      assert(step != nullptr);
      step->for_each_field(layout, [&](size_t column, bool is_null, const std::byte* old) {
        copy_field(slot + layout.field(column).offset, old, layout.field(column).size);
        layout.set_null(slot, column, is_null);
      });
      if (step == undo) break;
    }
    auto& header = *reinterpret_cast<SlotHeader*>(slot);
    header.stamp = undo->stamp;
    header.commit_state = undo->commit_state;
    header.set_tag(undo->tag);
  }
  copy_strings(row.partition(), row.partition().frame(), copy);
}

bool complete_copy(const Partition& partition, RowCopy& copy) {
  const std::byte* frame = partition.frame();
  if (!copy.lacks_strings) return true;
  if (!partition.latch().unchanged(*copy.lacks_strings) || !copy_strings(partition, frame, copy) ||
      !copy.fits()) {
    return false;
  }
  copy.lacks_strings.reset();
  return true;
}

std::optional<size_t> copy_fields(const Partition& partition, SlotId id,
                                  std::span<const uint16_t> columns, std::span<std::byte> buffer,
                                  Value* values) {
  partition.note_access();
  const LatchVersion version = partition.latch().read_begin();
  const auto stable = [&] { return partition.latch().unchanged(version); };
  const SlotArray slots = partition.slots();
  if (!stable() || index_of(id) >= slots.count()) return std::nullopt;
  const Layout* layout = slots.layout();
  const std::byte* slot = slots.at(index_of(id));
  if (reinterpret_cast<const SlotHeader*>(slot)->state == SlotState::kFree) return std::nullopt;

  size_t size = 0;
  for (size_t number = 0; number < columns.size(); number++) {
    const size_t column = columns[number];
    values[number] = {};
    if (column >= layout->column_count() || layout->is_null(slot, column)) continue;

    const Layout::Field& field = layout->field(column);
    Value value = {slot + field.offset, field.size};
    StringRef string;
    if (field.is_string()) {
      string = StringRef::at(value.data);
      if (!stable()) return std::nullopt;
      value = {string.data(slots.frame()), string.size()};
      if (!stable()) return std::nullopt;
    }

    const size_t offset = size;
    size += align_up(value.size, 8);
    if (size > buffer.size()) continue;
    copy_field(buffer.data() + offset, value.data, value.size);
    values[number] = {buffer.data() + offset, value.size};
  }
  return stable() ? std::optional(size) : std::nullopt;
}

}  // namespace mmrel
