// The short form in which WAL carries the batches that are appended to a log page.
//
// Most appends are one batch of the transaction that the WAL record names anyway, and its head then
// shrinks to a step: the distance of its sequence number from that of the page's first batch, plus
// one. Any other append has step 0, and is carried whole.
#pragma once

#include <optional>

#include "mmrel/log/format.h"

namespace mmrel {

// In these functions `earlier` is the batches that the page had before the append, and `xid` is the
// WAL record's.
struct AbridgedAppend {
  uint64_t step;
  Bytes rest;

  static AbridgedAppend of(Bytes earlier, Bytes appended, Xid xid) {
    if (appended.size() < sizeof(BatchHead)) return {0, appended};
    const auto head = load_unaligned<BatchHead>(appended.data());
    const Bytes records = appended.subspan(sizeof head);
    if (head.xid != xid || head.kind != BatchKind::kTransactional || head.size != records.size())
      return {0, appended};
    return {head.sequence - first_sequence(earlier) + 1, records};
  }

  // The head that goes before `rest`, if one was left out.
  std::optional<BatchHead> head(Bytes earlier, Xid xid) const {
    if (step == 0) return std::nullopt;
    return BatchHead{xid, static_cast<uint16_t>(rest.size()), BatchKind::kTransactional,
                     (first_sequence(earlier) + step - 1) & kSequenceMask};
  }

  static uint64_t first_sequence(Bytes batches) {
    if (batches.size() < sizeof(BatchHead)) return 0;
    return load_unaligned<BatchHead>(batches.data()).sequence;
  }
};

}  // namespace mmrel
