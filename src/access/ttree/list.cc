// Listing the entries of a ttree that is in use, a node at a time and with no latch held.
#include "mmrel/access/ttree/cold_scan.h"
#include "mmrel/access/ttree/method.h"

namespace mmrel {

// If a writer interferes, the listing goes on from the key of its last entry, as a scan does.
void list_ttree(const OpenIndex& open, OrderSink& sink) {
  RowIndex& entries = open.entries;
  IndexReader reader(open.index, entries, CurrentMemoryContext);
  RemainingRange remaining(reader, CurrentMemoryContext);
  remaining.start.set({}, reader.order.prefix_of({}), Edge::kBefore);

  const auto list_node = [&](const Position& position) {
    Entry copied[kNodeCapacity];
    const size_t count = position.count - position.index;
    for (size_t at = 0; at < count; at++) copied[at] = position.entry(position.index + at);
    if (!position.valid()) return false;
    if (count == 0) return true;

    OrderEntry listed[kNodeCapacity];
    for (size_t at = 0; at < count; at++)
      listed[at] = {copied[at].prefix, entries.row_of(copied[at].ref).number()};
    const Entry last = copied[count - 1];
    const bool needs_key = !reader.order.is_decisive(last.prefix);
    if ((needs_key && !reader.key.read(entries, last.ref, reader.order.size())) ||
        !position.valid())
      return false;
    if (needs_key) std::swap(reader.key, remaining.last_key);
    remaining.pass(RowId::from_number(listed[count - 1].row),
                   needs_key ? std::nullopt : std::optional(last.prefix));
    sink.add({listed, count});
    return true;
  };

  Position position;
  for (Step step = Step::kStale; step != Step::kAtEnd;) {
    CHECK_FOR_INTERRUPTS();
    if (step == Step::kStale) position = entries.tree().seek(remaining.origin(true));
    step = list_node(position) ? TTree::step_right(position) : Step::kStale;
  }
}

}  // namespace mmrel
