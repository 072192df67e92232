#include "mmrel/table/eviction.h"

namespace mmrel {
namespace {

class EvictedCounter final : public Mover {
 public:
  std::optional<Tier> choose(const Movable& movable) override {
    bytes += movable.bytes_in(Tier::kSwap);
    return std::nullopt;
  }

  size_t bytes = 0;
};

// The caller holds the set.
void offer_keys(KeySet& set, Mover& mover) {
  if (Segment* keys = set.keys()) keys->offer_to(mover);
}

template <typename Offer>
size_t count_evicted(const Account& account, Offer offer) {
  EvictedCounter counter;
  if (account.swapped_bytes() > 0) offer(counter);
  return std::min(counter.bytes, account.swapped_bytes());
}

}  // namespace

void offer_blocks(Table& table, Mover& mover) {
  table.rows.offer_to(mover);
  for (KeySet* set = table.rows.first_key_set(); set != nullptr; set = set->next) {
    if (!set->hold()) continue;
    offer_keys(*set, mover);
    set->release_hold();
  }
  table.indexes.for_each_pinned([&](TableIndex& index) { index.entries.offer_to(mover); });
}

size_t evicted_bytes_of(Segment& rows) {
  return count_evicted(rows.account(), [&](Mover& counter) { rows.offer_to(counter); });
}

size_t evicted_bytes_of(RowIndex& entries) {
  return count_evicted(entries.rows().account(), [&](Mover& counter) {
    entries.offer_to(counter);
    if (KeySet* stored = entries.stored()) offer_keys(*stored, counter);
  });
}

size_t evicted_bytes_of(Table& table) {
  return count_evicted(table.account, [&](Mover& counter) { offer_blocks(table, counter); });
}

void await_replaced_values(Arena& arena) {
  constexpr int kNaps = 200;
  constexpr long kNapMicroseconds = 10000;
  const std::atomic<size_t>& replaced = arena.counts().replaced_bytes;
  const size_t before = replaced;
  for (int nap = 0; nap < kNaps && replaced > before / 2; nap++) {
    CHECK_FOR_INTERRUPTS();
    pg_usleep(kNapMicroseconds);
  }
}

// The first round may have begun too early to know of the request.
bool fetch_evicted(Table& table) {
  size_t least = evicted_bytes_of(table);
  for (int idle_rounds = 0; least > 0 && idle_rounds < 3;) {
    CHECK_FOR_INTERRUPTS();
    table.eviction.wanted_by++;
    const EvictorLink::Waiter waiter(table.account.arena().evictor());
    const bool has_run = waiter.await_round() && waiter.await_round();
    table.eviction.wanted_by--;
    const size_t left = evicted_bytes_of(table);
    idle_rounds = left < least ? 0 : idle_rounds + 1;
    if (idle_rounds == 2) await_replaced_values(table.account.arena());
    least = std::min(least, left);
    if (!has_run) break;
  }
  return least == 0;
}

}  // namespace mmrel
