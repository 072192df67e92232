#include "mmrel/recovery/order_file.h"

// clang-format off
#include <boost/iterator/counting_iterator.hpp>
// clang-format on

#include "mmrel/pg/test_points.h"
#include "mmrel/recovery/wal.h"

extern "C" {
#include "common/pg_prng.h"
#include "port/pg_crc32c.h"
}

namespace mmrel {
namespace {

constexpr size_t kOrderRoom = kPageRoom - sizeof(OrderPageHead);

size_t pages_for(uint64_t size) { return (size + kOrderRoom - 1) / kOrderRoom; }

// The checksum covers the page's number, so that a page in the wrong place is noticed.
uint32_t checksum_of(size_t page, Bytes body) {
  const auto number = static_cast<uint32_t>(page);
  pg_crc32c checksum = 0;
  INIT_CRC32C(checksum);
  COMP_CRC32C(checksum, &number, sizeof number);
  COMP_CRC32C(checksum, body.data(), body.size());
  FIN_CRC32C(checksum);
  return checksum;
}

// Returns the size of the contents, or 0 unless they are an intact page of this kind.
size_t copy_order_page(const TableFile& file, size_t page, PageKind kind,
                       std::span<std::byte, kPageRoom> contents) {
  CHECK_FOR_INTERRUPTS();
  if (page >= file.page_count()) return 0;
  const Buffer buffer =
      ReadBufferWithoutRelcache(file.locator, MAIN_FORKNUM, static_cast<BlockNumber>(page),
                                RBM_ZERO_ON_ERROR, nullptr, file.permanent);
  LockBuffer(buffer, BUFFER_LOCK_SHARE);
  const size_t size =
      std::ranges::copy(contents_of(buffer), contents.begin()).out - contents.begin();
  UnlockReleaseBuffer(buffer);
  if (size < sizeof(OrderPageHead)) return 0;
  const auto head = load_unaligned<OrderPageHead>(contents.data());
  const bool is_intact =
      head.magic == kFileMagic && is_known_version(head.version) && head.kind == kind &&
      head.checksum == checksum_of(page, contents.first(size).subspan(sizeof head));
  return is_intact ? size : 0;
}

void write_order_page(const TableFile& file, size_t page, OrderPageHead head, Bytes body) {
  assert(body.size() <= kOrderRoom);
  CHECK_FOR_INTERRUPTS();
  std::byte contents[kPageRoom];
  head.checksum = checksum_of(page, body);
  store_unaligned(contents, head);
  std::ranges::copy(body, contents + sizeof head);
  const Buffer buffer = file.lock_blank_page(static_cast<PageNumber>(page));
  write_pages(file, {{buffer, PageState::kFresh, 0, {contents, sizeof head + body.size()}}});
  UnlockReleaseBuffer(buffer);
}

}  // namespace

std::optional<SavedOrder> read_order_root(const TableFile& file) {
  std::byte contents[kPageRoom] = {};
  const size_t size = copy_order_page(file, 0, PageKind::kOrderRoot, contents);
  const auto order = load_unaligned<SavedOrder>(contents);
  const size_t lacking = order.head.version < kFirstVersionWithKeySets ? sizeof(KeySetId) : 0;
  if (size != sizeof(SavedOrder) - lacking) return std::nullopt;
  const bool fits = is_plausible(order.root) &&
                    order.root.first_page + pages_for(order.root.size) <= file.page_count();
  return fits ? std::optional(order) : std::nullopt;
}

void name_key_set(const TableFile& file, uint64_t file_id, KeySetId set) {
  OrderRoot root = {};
  root.key_set = set;
  if (file.page_count() == 0) {
    UnlockReleaseBuffer(extend_file(file.locator, MAIN_FORKNUM, file.permanent));
  }
  write_order_page(file, 0, {kFileMagic, kFormatVersion, PageKind::kOrderRoot, 0, file_id, 0, 0},
                   bytes_of(root));
}

void write_order(const TableFile& file, uint64_t file_id, OrderRoot root, OrderStream& stream) {
  const size_t count = pages_for(root.size);
  root.first_page = 1;
  if (const std::optional<SavedOrder> old = read_order_root(file);
      old && old->root.has_order() && 1 + count > old->root.first_page) {
    root.first_page = static_cast<uint32_t>(old->root.first_page + pages_for(old->root.size));
  }
  for (size_t pages = file.page_count(); pages < root.first_page + count; pages++) {
    CHECK_FOR_INTERRUPTS();
    UnlockReleaseBuffer(extend_file(file.locator, MAIN_FORKNUM, file.permanent));
  }

  OrderPageHead head = {kFileMagic, kFormatVersion, PageKind::kOrder,
                        0,          file_id,        pg_prng_uint32(&pg_global_prng_state),
                        0};
  for (size_t number = 0; number < count; number++) {
    std::byte room[kOrderRoom];
    const std::span body(room, std::min<size_t>(root.size - number * kOrderRoom, kOrderRoom));
    stream.read(body);
    write_order_page(file, root.first_page + number, head, body);
    reach(TestPoint::kOrderWritten);
  }
  head.kind = PageKind::kOrderRoot;
  write_order_page(file, 0, head, bytes_of(root));
  reach(TestPoint::kOrderSwitched);
}

size_t OrderReader::count_below(uint64_t code) {
  if (count_ == 0 || code <= entries_[0].code || code > entries_[count_ - 1].code) {
    const size_t begun =
        *std::partition_point(boost::counting_iterator<size_t>(0),
                              boost::counting_iterator<size_t>(order_.root.block_count()),
                              [&](size_t number) { return fence(number).first_code < code; });
    if (begun == 0) return 0;
    block(begun - 1);
  }
  const OrderEntry* found =
      std::ranges::lower_bound(entries_, entries_ + count_, code, {}, &OrderEntry::code);
  return block_ * kEntriesPerBlock + static_cast<size_t>(found - entries_);
}

std::optional<Bytes> OrderReader::dictionary() {
  const size_t size = order_.root.dictionary_size;
  if (size > KeyDictionary::kMaxSavedSize) return std::nullopt;
  const std::span bytes(array_in<std::byte>(CurrentMemoryContext, size), size);
  read(blocks_, 0, bytes);
  return !failed_ && KeyDictionary::is_well_formed(bytes) ? std::optional<Bytes>(bytes)
                                                          : std::nullopt;
}

Fence OrderReader::fence(size_t number) {
  assert(number < order_.root.block_count());
  Fence found = {};
  read(fences_, order_.root.size - (order_.root.block_count() - number) * sizeof(Fence),
       std::as_writable_bytes(std::span(&found, 1)));
  return found;
}

void OrderReader::read_block(size_t number) {
  const OrderRoot& root = order_.root;
  const Fence start = fence(number);
  const uint64_t end = number + 1 < root.block_count()
                           ? fence(number + 1).offset
                           : root.size - root.block_count() * sizeof(Fence);
  std::byte bytes[kMaxBlockSize];
  const std::span stored(bytes, std::min<uint64_t>(end - start.offset, sizeof bytes));
  read(blocks_, start.offset, stored);
  block_ = number;
  count_ = std::min(kEntriesPerBlock, size() - number * kEntriesPerBlock);
  failed_ = failed_ || !decode_block(stored, start.first_code, {entries_, count_});
  if (failed_) std::ranges::fill(entries_, OrderEntry{});
}

void OrderReader::read(PageCopy& page, uint64_t offset, std::span<std::byte> bytes) {
  failed_ = failed_ || offset > order_.root.size || bytes.size() > order_.root.size - offset;
  while (!failed_ && !bytes.empty()) {
    const size_t number = order_.root.first_page + offset / kOrderRoom;
    if (page.number != number) {
      page.size = copy_order_page(file_, number, PageKind::kOrder, page.bytes);
      page.number = number;
      const auto head = load_unaligned<OrderPageHead>(page.bytes);
      if (head.salt != order_.head.salt || head.file_id != order_.head.file_id) page.size = 0;
    }
    const size_t start = sizeof(OrderPageHead) + offset % kOrderRoom;
    const size_t size = std::min(bytes.size(), kPageRoom - start);
    failed_ = start + size > page.size;
    std::copy_n(page.bytes + start, size, bytes.begin());
    bytes = bytes.subspan(size);
    offset += size;
  }
}

}  // namespace mmrel
