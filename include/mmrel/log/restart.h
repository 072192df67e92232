// The restart record, which a server writes to a table's log before its first change to the table.
//
// A crash or a failover ends transactions without any WAL record, so a standby may go on counting
// them as running. This record proves that they are over. It covers a range of xids, all of which
// have ended except those it lists: the ones that have a batch in the log and are still running.
#pragma once

#include <cassert>

#include "mmrel/log/format.h"

namespace mmrel {

class Restart {
 public:
  // A longer list takes several records, since a restart record is never cut into pieces.
  static constexpr size_t kMaxRunning = 256;

  // Nothing if the body is malformed. The body must outlive the result.
  static std::optional<Restart> read(Bytes body) {
    if (body.size() % sizeof(Xid) != 0 || body.size() < kHeadSize) return std::nullopt;
    return Restart(body);
  }

  static size_t encoded_size(std::span<const Xid> running) {
    return kHeadSize + running.size_bytes();
  }

  // The range goes from `first` up to `end`, and may wrap round.
  static void put(std::byte* out, Xid first, Xid end, std::span<const Xid> running) {
    assert(running.size() <= kMaxRunning);
    store_unaligned(out, first);
    store_unaligned(out + sizeof first, end);
    std::ranges::copy(std::as_bytes(running), out + kHeadSize);
  }

  bool proves_ended(Xid xid) const {
    if (xid - word(0) >= word(1) - word(0)) return false;
    for (size_t number = 2; number < body_.size() / sizeof(Xid); number++) {
      if (word(number) == xid) return false;
    }
    return true;
  }

 private:
  static constexpr size_t kHeadSize = 2 * sizeof(Xid);

  explicit Restart(Bytes body) : body_(body) {}

  Xid word(size_t number) const { return load_unaligned<Xid>(&body_[number * sizeof(Xid)]); }

  Bytes body_;
};

}  // namespace mmrel
