// The record with which a server begins to write to a table's log.
//
// A crash or a failover ends transactions without a word in the WAL, and a standby may go on
// counting them as running. This record is its proof that they are over: it covers a range of
// xids, and lists those of them that have a batch in the log and still run.
#pragma once

#include "mmrel/log/format.h"

namespace mmrel {

class Restart {
 public:
  // More take several records, since one is never cut into pieces.
  static constexpr size_t kMostRunning = 256;

  // Nothing if the body is malformed. It must outlive the result.
  static std::optional<Restart> read(Bytes body) {
    if (body.size() % sizeof(Xid) != 0 || body.size() < kHeadSize) return std::nullopt;
    return Restart(body);
  }

  static size_t encoded_size(std::span<const Xid> running) {
    return kHeadSize + running.size_bytes();
  }

  // The range goes from `first` up to `end`, and may wrap round.
  static void put(std::byte* out, Xid first, Xid end, std::span<const Xid> running) {
    store_unaligned(out, first);
    store_unaligned(out + sizeof first, end);
    std::ranges::copy(std::as_bytes(running), out + kHeadSize);
  }

  bool proves_over(Xid xid) const {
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
