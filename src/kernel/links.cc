#include "mmrel/kernel/links.h"

#include <cassert>
#include <memory>

namespace mmrel {
namespace {

// Links are only hints, and cannot leave memory. Once that is three quarters full they are made
// only for a table that is wholly there, and only while little else cannot leave.
bool has_room_for_links(const Segment& children) {
  const Account& account = children.account();
  const Arena& arena = account.arena();
  return account.tightest_limit().share_used() <= 0.75 ||
         (arena.bytes_swapped() > 0 && account.swapped_bytes() == 0 &&
          arena.bytes_in(Pool::kFixed) < arena.limit() / 4);
}

}  // namespace

Links::~Links() {
  Account& account = children_.account();
  for (size_t chunk = 0; chunk < std::size(chunks_); chunk++) {
    Page* pages = chunks_[chunk];
    if (pages == nullptr) continue;
    for (const Page& page : std::span(pages, size_t{1} << chunk)) {
      if (page != nullptr) account.release(page);
    }
    account.release(pages);
  }
}

Links::Cell* Links::find_page(PartitionId id) const {
  const ChunkPlace place(id);
  const Page* pages = chunks_[place.chunk].load(std::memory_order_acquire);
  return pages != nullptr ? pages[place.index].load(std::memory_order_acquire) : nullptr;
}

void Links::follow(std::span<const Handle> children, Handle* parents) const {
  Handle known = kNullRow;
  const Cell* page = nullptr;
  size_t length = 0;
  for (size_t at = 0; at < children.size(); at++) {
    const Handle child = children[at];
    if (!tuple_pointer::share_partition(child, known)) {
      known = child;
      page = child != kNullRow ? find_page(tuple_pointer::row(child).partition) : nullptr;
      length = page != nullptr ? page[0].load(std::memory_order_relaxed) : 0;
    }
    const size_t slot = tuple_pointer::slot(child);
    const uint32_t link = slot < length ? page[1 + slot].load(std::memory_order_relaxed) : 0;
    parents[at] = link != 0 ? tuple_pointer::to(RowId::from_number(link - 1)) : kNullRow;
  }
}

// Returns the array at `place`, and allocates it if there is none.
template <typename T, typename Prepare>
T* Links::install(std::atomic<T*>& place, size_t count, Prepare prepare) {
  T* present = place.load(std::memory_order_acquire);
  Account& account = children_.account();
  if (present != nullptr || !has_room_for_links(children_)) return present;
  auto* made = static_cast<T*>(account.allocate(count * sizeof(T), Urgency::kGrowth));
  if (made == nullptr) return nullptr;
  std::uninitialized_value_construct_n(made, count);
  prepare(made);
  if (!place.compare_exchange_strong(present, made)) {
    account.release(made);
    return present;
  }
  bytes_ += Arena::block_size(count * sizeof(T));
  return made;
}

void Links::set(RowId child, RowId parent) {
  if (parent.number() >= UINT32_MAX) return;
  const ChunkPlace place(child.partition);
  Page* pages = install(chunks_[place.chunk], size_t{1} << place.chunk, [](Page* /*made*/) {});
  if (pages == nullptr) return;
  assert(children_.partition(child.partition).frame() != nullptr);
  const size_t slot_size = children_.partition(child.partition).layout()->slot_size();
  const size_t length = std::min(kFrameSize / slot_size, kMaxSlots);
  Cell* page = install(pages[place.index], 1 + length,
                       [&](Cell* made) { made[0] = static_cast<uint32_t>(length); });
  // The partition may have had wider rows when its page was made.
  if (page == nullptr || index_of(child.slot) >= page[0].load(std::memory_order_relaxed)) return;
  page[1 + index_of(child.slot)].store(static_cast<uint32_t>(parent.number() + 1),
                                       std::memory_order_relaxed);
}

}  // namespace mmrel
