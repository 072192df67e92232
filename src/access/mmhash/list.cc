// Listing the entries of an mmhash that is in use, in the order of their reversed codes.
//
// It takes one slice at a time: the entries whose codes end in the same bits. They are in few
// buckets, and adjacent in that order.

// clang-format off
#include <boost/sort/pdqsort/pdqsort.hpp>
// clang-format on

#include "mmrel/access/mmhash/method.h"
#include "mmrel/index/linear_hash_node.h"

namespace mmrel {
namespace {

// In place of a row: the entries of the code's crowd.
constexpr uint64_t kCrowd = (uint64_t{1} << 62) - 1;

// Cannot allocate under a latch, so it starts over if the slice does not fit.
void list_slice(RowIndex& entries, uint32_t ending, unsigned bits, Vector<OrderEntry>& listed) {
  size_t count = 0;
  do {
    listed.resize(count > 0 ? count + count / 8 : listed.capacity(),
                  boost::container::default_init);
    count = 0;
    entries.hash().for_each_chained(ending, bits, [&](HashCode code, KeyRef ref) {
      if (count < listed.size())
        listed[count] = {order_code(code),
                         ref == kCrowdMark ? kCrowd : entries.row_of(ref).number()};
      count++;
    });
  } while (count > listed.size());
  listed.resize(count);
  boost::sort::pdqsort_branchless(listed.begin(), listed.end(), ByCodeAndRow());
}

void list_crowd(RowIndex& entries, uint64_t code, OrderSink& sink) {
  std::optional<KeyRef> last;
  for (bool more = true; more;) {
    CHECK_FOR_INTERRUPTS();
    Matches matches;
    entries.hash().find_in_crowd(hash_code(code), last, matches);
    OrderEntry listed[kNodeCapacity];
    std::ranges::transform(matches.refs(), listed, [&](KeyRef ref) {
      return OrderEntry{code, entries.row_of(ref).number()};
    });
    if (!matches.valid()) continue;
    sink.add({listed, matches.count});
    if (matches.count > 0) last = matches.refs().back();
    more = matches.more;
  }
}

}  // namespace

void list_mmhash(RowIndex& entries, OrderSink& sink) {
  const size_t per_slice = bytes_for_items() / 2 / sizeof(OrderEntry);
  const size_t expected = entries.hash().chained_entries();
  const auto bits = std::min(static_cast<unsigned>(std::bit_width(expected / per_slice)), 31U);
  Vector<OrderEntry> listed(bulk_memory_in(CurrentMemoryContext));
  listed.reserve((expected >> bits) + kMaxSlots);
  for (uint64_t slice = 0; slice >> bits == 0; slice++) {
    CHECK_FOR_INTERRUPTS();
    list_slice(entries, reverse_bits(static_cast<uint32_t>(slice << (32 - bits))), bits, listed);
    for (std::span<const OrderEntry> rest(listed.data(), listed.size()); !rest.empty();) {
      const auto crowd = std::ranges::find(rest, kCrowd, &OrderEntry::row);
      sink.add({rest.begin(), crowd});
      if (crowd == rest.end()) break;
      list_crowd(entries, crowd->code, sink);
      rest = {crowd + 1, rest.end()};
    }
  }
}

}  // namespace mmrel
