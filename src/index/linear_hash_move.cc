// Moving the pages of a hash table, with their chains, between memory and the swap file.
#include <cassert>
#include <mutex>

#include "mmrel/index/linear_hash_node.h"

namespace mmrel {

// A page's chains are taken to have one further node for this many buckets.
constexpr size_t kBucketsPerFurtherNode = 8;

void LinearHash::offer_to(Mover& mover) {
  crowds_.offer_to(mover);
  for (size_t number = 0; number < racy_load(page_count_); number++) {
    // An outgrown directory may be seen with the new count.
    Pages& pages = *pages_.load(std::memory_order_acquire);
    if (number >= pages.capacity) return;
    const Page& page = pages.begin()[number];
    const size_t bytes = buckets_in_page(number) * sizeof(Node);
    const std::optional<Tier> tier = mover.choose(
        {page.state->residence, racy_load(page.buckets), bytes, bytes / kBucketsPerFurtherNode});
    if (tier) move_page(number, *tier, mover);
  }
}

// Writers of the page wait while it is copied. Readers go on in the old page, until they see that a
// page has moved.
void LinearHash::move_page(size_t number, Tier tier, Mover& mover) {
  {
    const std::unique_lock resize_guard(resize_latch_, std::try_to_lock);
    if (!resize_guard || number >= page_count_) return;
    Page& page = pages_.load()->begin()[number];
    const std::span old(page.buckets, buckets_in_page(number));
    if (page.state->residence.is_swapped()) account_.arena().note_swap_access(old.data());
    std::atomic<uint32_t>& entering = page.state->entering;
    entering |= PageState::kMoving;
    for (Backoff backoff; entering != PageState::kMoving;) backoff.pause();
    for (const Node& head : old) head.latch.read_begin();

    auto* copy = static_cast<Node*>(account_.copy_to(tier, old.data(), old.size_bytes()));
    if (copy != nullptr && !copy_chains({copy, old.size()}, tier))
      account_.release(std::exchange(copy, nullptr));
    if (copy != nullptr) {
      const std::lock_guard guard(moves_);
      std::atomic_ref(page.buckets).store(copy, std::memory_order_release);
      page.state->residence.set_tier(tier);
      page.state->residence.set_split(false);
    }
    entering &= ~PageState::kMoving;
    if (copy == nullptr) return;
    for (const Node& head : old) release_nodes(head.next);
    account_.release(old.data());
  }
  mover.note_moved(tier);
}

// Gives the copies of some buckets further nodes of their own. False, with none allocated, if the
// tier is full.
bool LinearHash::copy_chains(std::span<Node> buckets, Tier tier) {
  if (tier == Tier::kSwap) account_.arena().note_swap_access(buckets.data());
  for (Node& head : buckets) {
    for (Node* node = &head; node->next != nullptr; node = node->next) {
      node->next = static_cast<Node*>(account_.copy_to(tier, node->next, sizeof(Node)));
      if (node->next != nullptr) {
        bytes_ += sizeof(Node);
        continue;
      }
      for (const Node& copied : std::span(buckets.data(), &head + 1)) release_nodes(copied.next);
      return false;
    }
  }
  return true;
}

}  // namespace mmrel
