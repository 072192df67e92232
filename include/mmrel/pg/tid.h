// How rows and their versions appear to the server: as TIDs.
//
// A partition spans several TID blocks, so that an untagged offset is one that heap could have had.
// The version tag is in the offset's high bits. Indexes and row locks use untagged TIDs, which are
// the same as those of tag 0.
#pragma once

#include "mmrel/memory/bytes.h"
#include "mmrel/pg/server.h"
#include "mmrel/storage/ids.h"

extern "C" {
#include "access/htup_details.h"
#include "storage/itemptr.h"
}

namespace mmrel {

inline constexpr size_t kRowsPerBlock = 256;
inline constexpr size_t kBlocksPerPartition = kMaxSlots / kRowsPerBlock;
inline constexpr int kTagShift = 9;
static_assert(kRowsPerBlock <= MaxHeapTuplesPerPage && kVersionTags << kTagShift == 1 << 16);

struct VersionId {
  RowId row;
  VersionTag tag{};
};

inline BlockNumber block_of(RowId row) {
  return static_cast<BlockNumber>(row.number() / kRowsPerBlock);
}

inline RowId row_at(BlockNumber block, size_t offset) {
  return RowId::from_number(uint64_t{block} * kRowsPerBlock + offset - 1);
}

// Writes the block number with one store, because it is later copied with one load, and a load that
// spans two recent stores stalls until they complete.
inline void store_tid(ItemPointerData& tid, VersionId version) {
  assert(static_cast<size_t>(version.tag) < kVersionTags);
  const size_t offset = version.row.number() % kRowsPerBlock + 1;
  store_unaligned(reinterpret_cast<std::byte*>(&tid.ip_blkid),
                  std::rotl(block_of(version.row), 16));
  tid.ip_posid = static_cast<OffsetNumber>(offset | static_cast<size_t>(version.tag) << kTagShift);
}

inline ItemPointerData tid_of(VersionId version) {
  ItemPointerData tid;
  store_tid(tid, version);
  return tid;
}

inline size_t untagged_offset(const ItemPointerData& tid) {
  return tid.ip_posid % (1 << kTagShift);
}

// Whether the offset is one that a slot can have. A user can supply any TID.
inline bool has_slot_offset(const ItemPointerData& tid) {
  return untagged_offset(tid) - 1 < kRowsPerBlock;
}

inline VersionId version_at(const ItemPointerData& tid) {
  const BlockNumber block = BlockNumber{tid.ip_blkid.bi_hi} << 16 | tid.ip_blkid.bi_lo;
  return {row_at(block, untagged_offset(tid)), static_cast<VersionTag>(tid.ip_posid >> kTagShift)};
}

}  // namespace mmrel
