#include "mmrel/storage/layout.h"

#include <algorithm>
#include <cassert>

namespace mmrel {
namespace {

size_t alignment_of(Width width) {
  return std::min<size_t>(8, size_t{1} << std::countr_zero(static_cast<unsigned>(width)));
}

}  // namespace

Layout* Layout::create(Account& account, std::span<const Width> widths, const Layout* next) {
  assert(widths.size() <= kMaxColumns);
  assert(std::ranges::all_of(widths, [](Width width) { return width <= Width::kWidest; }));
  void* block =
      account.allocate(sizeof(Layout) + widths.size() * sizeof(Field), Urgency::kEssential);
  if (block == nullptr) return nullptr;
  auto* layout = new (block) Layout;
  auto* fields = reinterpret_cast<Field*>(layout + 1);

  size_t offset = kSlotHeaderSize;
  const auto place = [&](size_t column, uint8_t size) {
    fields[column] = {static_cast<uint16_t>(offset), size, widths[column]};
    offset += size;
  };
  for (size_t column = 0; column < widths.size(); column++) {
    if (widths[column] != Width::kVariable) continue;
    place(column, 8);
    layout->string_count_++;
  }
  for (size_t alignment = 8; alignment > 0; alignment /= 2) {
    for (size_t column = 0; column < widths.size(); column++) {
      const Width width = widths[column];
      if (width != Width::kVariable && alignment_of(width) == alignment) {
        place(column, static_cast<uint8_t>(width));
      }
    }
  }

  layout->next_ = next;
  layout->column_count_ = static_cast<uint16_t>(widths.size());
  layout->nulls_offset_ = static_cast<uint16_t>(offset);
  layout->slot_size_ = static_cast<uint16_t>(align_up(offset + (widths.size() + 7) / 8, 8));
  assert(layout->slot_size() <= kFrameSize);
  return layout;
}

bool Layout::describes(std::span<const Width> widths) const {
  if (widths.size() != column_count_) return false;
  for (size_t column = 0; column < widths.size(); column++) {
    if (field(column).width != widths[column]) return false;
  }
  return true;
}

}  // namespace mmrel
