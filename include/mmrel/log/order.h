// The bytes of an index's saved order. docs/file-format.md is the specification.
//
// An order is the index's entries, each a code and a row. They are stored in blocks that can be
// read alone, followed by a fence for each block. The host cuts that stream into pages.
#pragma once

#include "mmrel/index/row_index.h"
#include "mmrel/log/format.h"
#include "mmrel/memory/local.h"

namespace mmrel {

inline constexpr size_t kEntriesPerBlock = 128;
// Two columns of 64-bit numbers, and their heads.
inline constexpr size_t kMaxBlockSize = 2 * (8 * kEntriesPerBlock + 2 * kMaxVarintSize + 2);

struct OrderPageHead {
  uint32_t magic;
  uint16_t version;
  PageKind kind;
  uint8_t zero;
  uint64_t file_id;  // the table's
  uint32_t salt;     // random, and the same in all pages of one order
  uint32_t checksum;
};
static_assert(sizeof(OrderPageHead) == 24);

// Page 0 of an index's file, after its head.
struct OrderRoot {
  // Every row that a batch before this one inserted has its entry here, unless it has ended.
  uint64_t sequence;
  // A hash of all that the order and the codes depend on besides the index's definition, such as
  // the versions of collations.
  uint64_t environment_hash;
  uint64_t entries;
  uint64_t size;  // of the stream
  uint32_t first_page;
  uint32_t chained_entries;  // of a hash table, which is sized by them
  // The stream begins with the KeyDictionary of a ttree that uses one. Before format 4 these bytes
  // held a single pivot, and the environment hash of such an order no longer matches.
  uint32_t dictionary_size;
  std::byte unused[124];
  // The set in the table's file that has the index's keys or members. Format 2 ends before this.
  KeySetId key_set;

  // A root without an order exists only to name the key set.
  bool has_order() const { return first_page > 0; }

  uint64_t block_count() const { return (entries + kEntriesPerBlock - 1) / kEntriesPerBlock; }
};
static_assert(sizeof(OrderRoot) == 176);

// Where a block starts in the stream, and its first code.
struct Fence {
  uint64_t first_code;
  uint64_t offset;
};

bool is_plausible(const OrderRoot& root);

// Encodes entries, which must come sorted by code, as blocks.
class OrderEncoder {
 public:
  explicit OrderEncoder(LocalMemory memory) : fences_(memory) {}

  // These append to `bytes`, which the caller may empty between calls. `finish` adds the last block
  // and the fences, for a stream that has `start` bytes before the first block.
  void add(std::span<const OrderEntry> entries, Vector<std::byte>& bytes);
  void finish(size_t start, Vector<std::byte>& bytes);

 private:
  void add_block(Vector<std::byte>& bytes);

  Vector<Fence> fences_;
  size_t size_ = 0;
  size_t count_ = 0;
  OrderEntry block_[kEntriesPerBlock] = {};
};

// Appends a whole order to the stream.
inline void encode_order(std::span<const OrderEntry> entries, Vector<std::byte>& stream) {
  const size_t start = stream.size();
  OrderEncoder encoder(stream.get_allocator().memory());
  encoder.add(entries, stream);
  encoder.finish(start, stream);
}

// Takes the entries of an order, some at a time.
class OrderSink {
 public:
  virtual void add(std::span<const OrderEntry> entries) = 0;

 protected:
  ~OrderSink() = default;
};

// Decodes a block of exactly entries.size() entries. The bytes are not trusted, and may go on after
// the block. False if they are malformed.
bool decode_block(Bytes bytes, uint64_t first_code, std::span<OrderEntry> entries);

}  // namespace mmrel
