#include "mmrel/log/bin.h"

#include "mmrel/log/values.h"

namespace mmrel {

std::byte* Bin::add(Xid xid, RecordKind kind, SlotId slot, size_t body_size) {
  const size_t start = bytes_.size();
  const size_t most = start + 2 * kLongestRecordHead + body_size;
  if (most > bytes_.capacity()) bytes_.reserve(std::max(most, 2 * start));

  std::byte* out = bytes_.data() + start;
  if (std::exchange(author_, xid) != xid)
    out = Record::write_head(out, RecordKind::kAuthor, xid, 0);
  out = Record::write_head(out, kind, index_of(slot), body_size);
  bytes_.resize(static_cast<size_t>(out - bytes_.data()) + body_size,
                boost::container::default_init);
  return out;
}

void write_image(const Partition& partition, Bin& image, LocalMemory memory) {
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
    const Xid xid = reinterpret_cast<const SlotHeader*>(row)->stamp.xid;
    put_row(image.add(xid, RecordKind::kInsert, slot, encoded_size(layout, values)), layout,
            values);
  }
}

}  // namespace mmrel
