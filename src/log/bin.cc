#include "mmrel/log/bin.h"

#include <cassert>

#include "mmrel/log/key_records.h"
#include "mmrel/log/values.h"

namespace mmrel {

std::byte* Bin::add(Xid xid, RecordKind kind, SlotId slot, size_t body_size) {
  assert(index_of(slot) < kMaxSlots);
  assert(!is_table_wide(kind) && kind != RecordKind::kAuthor && kind != RecordKind::kLock);
  const size_t start = bytes_.size();
  const size_t most = start + 2 * kMaxRecordHeadSize + body_size;
  if (most > bytes_.capacity()) bytes_.reserve(std::max(most, 2 * start));

  std::byte* out = bytes_.data() + start;
  // The first author is given in full, since a bin is read after others of its partition.
  if (!author_) out = Record::write_head(out, RecordKind::kAuthor, xid, 0);
  out = BinRecord::write_head(out, kind, xid - author_.value_or(xid), slot, body_size);
  author_ = xid;
  bytes_.resize(static_cast<size_t>(out - bytes_.data()) + body_size,
                boost::container::default_init);
  return out;
}

void write_image(Partition& partition, Bin& image, LocalMemory memory) {
  assert(partition.frame() != nullptr);
  Vector<std::byte> key_bytes(memory);
  const Layout& layout = *partition.layout();
  put_widths(image.add(0, RecordKind::kOpen, SlotId{}, layout.column_count()), layout);

  Vector<Value> storage(layout.column_count(), memory);
  const std::span values(storage.data(), storage.size());
  for (size_t number = 0; number < partition.slot_count(); number++) {
    const auto slot = static_cast<SlotId>(number);
    if (partition.state_of(slot) != SlotState::kLive) continue;

    const std::byte* row = partition.slot_address(slot);
    for (size_t column = 0; column < values.size(); column++) {
      const Layout::Field& field = layout.field(column);
      if (layout.is_null(row, column)) {
        values[column] = {};
      } else if (field.is_string()) {
        const Bytes string = StringRef::bytes_at(row + field.offset, partition.frame());
        values[column] = {string.data(), string.size()};
      } else {
        values[column] = {row + field.offset, field.size};
      }
    }
    const auto& header = *reinterpret_cast<const SlotHeader*>(row);
    assert(header.commit_state == CommitState::kFrozen && header.notes() == nullptr);
    const Xid xid = header.stamp.xid;
    const size_t size = encoded_size(layout, values);
    if (header.tag() == VersionTag{}) {
      put_row(image.add(xid, RecordKind::kInsert, slot, size), layout, values);
    } else {
      std::byte* out = image.add(xid, RecordKind::kTaggedInsert, slot, 1 + size);
      *out = static_cast<std::byte>(header.tag());
      put_row(out + 1, layout, values);
    }

    for (const KeySet* set = partition.segment().first_key_set(); set != nullptr; set = set->next) {
      const std::optional<KeyRef> ref = set->find({partition.id(), slot});
      if (!ref) continue;
      Value room[kMaxKeyColumns];
      const std::span<const Value> key = set->read(*ref, key_bytes, room);
      const KeySetId id = set->shape().id;
      put_key(image.add(xid, RecordKind::kKey, slot, encoded_size(id, key)), id, key);
    }
  }
}

}  // namespace mmrel
