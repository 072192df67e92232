// The bytes of a table's file. docs/file-format.md is the specification.
//
// The host frames each page with a header of its own; what is described here starts after it.
#pragma once

#include <algorithm>
#include <concepts>
#include <cstdint>
#include <limits>

#include "mmrel/memory/bytes.h"
#include "mmrel/storage/ids.h"

namespace mmrel {

inline constexpr uint32_t kFileMagic = 0x4c524d4d;  // "MMRL"
inline constexpr uint16_t kFormatVersion = 5;
inline constexpr uint16_t kFirstVersionWithOrders = 2;
inline constexpr uint16_t kFirstVersionWithNotices = 2;
inline constexpr uint16_t kFirstVersionWithKeySets = 3;
inline constexpr uint16_t kFirstVersionWithOrdersForStandbys = 3;
inline constexpr uint16_t kFirstVersionWithStrands = 4;
inline constexpr uint16_t kFirstVersionWithPivotTrees = 4;

// Each version reads the pages of those before it.
constexpr bool is_known_version(uint16_t version) {
  return version >= 1 && version <= kFormatVersion;
}

enum class PageNumber : uint32_t { kRoot = 0, kNone = 0xffffffff };

enum class PageKind : uint8_t {
  kRoot = 1,
  kLog = 2,
  kDirectory = 3,
  kBin = 4,
  kImage = 5,
  // In the file of an index.
  kOrderRoot = 6,
  kOrder = 7,
};

struct PageHead {
  uint32_t magic;
  uint16_t version;
  PageKind kind;
  uint8_t strand;  // of a log page; otherwise 0
  uint64_t file_id;
  uint32_t generation;
  PageNumber next;
};
static_assert(sizeof(PageHead) == 24);

constexpr PageHead head_for(PageHead root, PageKind kind, PageNumber next) {
  root.kind = kind;
  root.next = next;
  return root;
}

// A range of bytes within one page of the file, unrelated to the arena's extents. The offset counts
// from the start of the page's head.
struct Extent {
  PageNumber page;
  uint16_t offset;
  uint16_t size;

  size_t end() const { return size_t{offset} + size; }
};

// A log is made of strands: chains of pages that writers append to side by side. The sequence
// numbers of their batches put them in one order.
inline constexpr size_t kMaxStrands = 16;

struct RootPage {
  PageHead head;
  // Batches with a lower sequence number are in the bins and images, or were dropped.
  uint64_t sorted_sequence;
  Xid horizon;            // the horizon of the last sort
  PageNumber directory;   // its first page
  uint32_t strand_count;  // never falls
  uint32_t reserved;
  PageNumber strands[kMaxStrands];  // the first page of each, or none
};
static_assert(sizeof(RootPage) == 112);

// Whether the records of a batch count only if their transaction commits, or always.
enum class BatchKind : uint8_t { kTransactional = 0, kFrozen = 1 };

constexpr bool is_known(BatchKind kind) {
  return kind == BatchKind::kTransactional || kind == BatchKind::kFrozen;
}

inline constexpr int kSequenceBits = 48;
inline constexpr uint64_t kSequenceMask = (uint64_t{1} << kSequenceBits) - 1;

struct [[gnu::packed]] BatchHead {
  Xid xid;
  uint16_t size;  // of the records that follow
  BatchKind kind;
  uint64_t sequence : kSequenceBits;
};
static_assert(sizeof(BatchHead) == 13);

enum class RecordKind : uint8_t {
  kOpen = 1,
  kInsert = 2,
  kUpdate = 3,
  kEnd = 4,
  kPiece = 5,
  kLock = 6,
  kAuthor = 7,        // in a bin: names the transaction from which the next record steps
  kCopy = 8,          // an insert that takes large values from another slot of its partition
  kTaggedInsert = 9,  // in an image: an insert of a row that has been updated since
  kKey = 10,          // the row joins a key set
  // These are about the whole table.
  kKeySet = 11,
  kDropKeySet = 12,
  kRestart = 13,
};

constexpr bool is_insertion(RecordKind kind) {
  return kind == RecordKind::kInsert || kind == RecordKind::kCopy;
}

constexpr bool is_table_wide(RecordKind kind) {
  return kind == RecordKind::kKeySet || kind == RecordKind::kDropKeySet ||
         kind == RecordKind::kRestart;
}

// Whether a batch of the log may have this kind of record about a partition or a row.
constexpr bool is_logged_for_partition(RecordKind kind) {
  switch (kind) {
    case RecordKind::kOpen:
    case RecordKind::kInsert:
    case RecordKind::kUpdate:
    case RecordKind::kEnd:
    case RecordKind::kPiece:
    case RecordKind::kLock:
    case RecordKind::kCopy:
    case RecordKind::kKey:
      return true;
    default:
      return false;
  }
}

inline constexpr size_t kMaxVarintSize = 10;
inline constexpr size_t kMaxRecordHeadSize = 1 + 2 * kMaxVarintSize;

inline std::byte* put_varint(std::byte* out, uint64_t value) {
  for (; value >= 0x80; value >>= 7) *out++ = static_cast<std::byte>(value | 0x80);
  *out++ = static_cast<std::byte>(value);
  return out;
}

constexpr size_t varint_size(uint64_t value) { return (std::bit_width(value | 1) + 6) / 7; }

// Zigzag coding gives short varints to small differences of either sign.
template <std::unsigned_integral T>
constexpr T to_zigzag(T difference) {
  return difference << 1 ^ -(difference >> (std::numeric_limits<T>::digits - 1));
}
constexpr uint64_t from_zigzag(uint64_t code) { return code >> 1 ^ -(code & 1); }

// Reads bytes that cannot be trusted. After the first overrun everything is empty or zero.
class ByteReader {
 public:
  explicit ByteReader(Bytes bytes) : rest_(bytes) {}

  bool failed() const { return failed_; }
  bool empty() const { return rest_.empty(); }
  size_t remaining() const { return rest_.size(); }

  Bytes take(size_t size) {
    if (size > rest_.size()) return fail();
    const Bytes taken = rest_.first(size);
    rest_ = rest_.subspan(size);
    return taken;
  }

  uint64_t varint() {
    if (rest_.empty() || rest_[0] >= std::byte{0x80}) return long_varint();
    const auto value = static_cast<uint64_t>(rest_[0]);
    rest_ = rest_.subspan(1);
    return value;
  }

 private:
  uint64_t long_varint() {
    uint64_t value = 0;
    for (size_t used = 0; used < rest_.size() && used < kMaxVarintSize; used++) {
      const auto byte = static_cast<uint64_t>(rest_[used]);
      value |= (byte & 0x7f) << (7 * used);
      if (byte < 0x80) {
        rest_ = rest_.subspan(used + 1);
        return value;
      }
    }
    fail();
    return 0;
  }

  Bytes fail() {
    failed_ = true;
    rest_ = {};
    return {};
  }

  Bytes rest_;
  bool failed_ = false;
};

struct Batch {
  BatchHead head;
  Bytes records;
  // Where the records lie, if a LogReader has read the batch.
  Extent extent{};

  static Batch read(ByteReader& reader) {
    const Bytes bytes = reader.take(sizeof(BatchHead));
    if (reader.failed()) return {};
    const auto head = load_unaligned<BatchHead>(bytes.data());
    return {head, reader.take(head.size)};
  }
};

struct Record {
  RecordKind kind;
  uint64_t row;  // a RowId's number; in a bin, a slot or an author's xid
  Bytes body;

  static Record read(ByteReader& reader) {
    const auto kind = static_cast<RecordKind>(std::min<uint64_t>(reader.varint(), 0xff));
    const uint64_t row = reader.varint();
    return {kind, row, reader.take(reader.varint())};
  }

  // Returns where the body goes.
  static std::byte* write_head(std::byte* out, RecordKind kind, uint64_t row, size_t body_size) {
    *out++ = static_cast<std::byte>(kind);
    return put_varint(put_varint(out, row), body_size);
  }
};

// In a bin, a record's first varint also has the step from the last record's author to its own.
struct BinRecord {
  static constexpr int kKindBits = 5;

  // Takes `author` from the last record's to this one's.
  static Record read(ByteReader& reader, Xid& author) {
    const uint64_t head = reader.varint();
    if (const uint64_t step = head >> kKindBits) author += static_cast<Xid>(from_zigzag(step));
    const uint64_t slot = reader.varint();
    return {static_cast<RecordKind>(head % (1 << kKindBits)), slot, reader.take(reader.varint())};
  }

  // Returns where the body goes.
  static std::byte* write_head(std::byte* out, RecordKind kind, Xid author_step, SlotId slot,
                               size_t body_size) {
    out =
        put_varint(out, uint64_t{to_zigzag(author_step)} << kKindBits | static_cast<uint8_t>(kind));
    return put_varint(put_varint(out, index_of(slot)), body_size);
  }
};

// Partitions are opened nearly in order, so a number far beyond the known ones is damage. Rejecting
// it keeps it from allocating control blocks until memory is full.
constexpr bool is_plausible_partition(uint64_t partition, size_t known_count) {
  return partition < std::min(known_count + (size_t{1} << 16), kMaxPartitions);
}

// The root of a file without rows.
RootPage empty_root(uint64_t file_id);

// Checks a page's head against what the reader expects. Returns what is wrong, or null.
const char* check_page(const PageHead& head, PageKind kind, const PageHead& root);
const char* check_root(const RootPage& root);

}  // namespace mmrel
