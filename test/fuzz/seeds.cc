// Writes well-formed inputs for the fuzzer into the current folder, with the engine's own writers.
#include <fstream>

#include "input.h"
#include "mmrel/log/directory.h"
#include "mmrel/log/log_buffer.h"
#include "mmrel/log/order.h"
#include "plain_rows.h"

namespace mmrel::fuzz {
namespace {

using Buffer = std::vector<std::byte>;

void save(Reader reader, Bytes bytes) {
  static int count = 0;
  std::ofstream file("seed-" + std::to_string(count++), std::ios::binary);
  file.put(static_cast<char>(reader));
  file.write(reinterpret_cast<const char*>(bytes.data()), std::ssize(bytes));
  if (!file.flush()) std::exit(EXIT_FAILURE);
}

void save_heads(PageKind kind) {
  const RootPage root = empty_root(7);
  Buffer bytes(sizeof root + sizeof(PageHead));
  store_unaligned(bytes.data(), root);
  store_unaligned(bytes.data() + sizeof root, head_for(root.head, kind, PageNumber::kNone));
  save(Reader::kHeads, bytes);
}

// Every kind of record. Small rooms cut the longer ones into pieces.
Buffer make_log(test::Random& random, const Layout& layout) {
  const auto by = [](Xid xid) { return Author{xid, BatchKind::kTransactional, 1}; };
  LogBuffer buffer(test::kHeapMemory);
  for (uint32_t id = 0; id < 2; id++) {
    buffer.add_open({0, BatchKind::kFrozen, 0}, PartitionId{id}, layout);
  }
  constexpr Width kKeyWidths[] = {Width::kVariable, Width{2}};
  buffer.add_key_set({KeySetId{1}, kKeyWidths});
  buffer.add_key_set({KeySetId{2}, {}});
  buffer.add_restart(kRecent + 8, std::array{kRecent});
  for (uint16_t slot = 0; slot < 4; slot++) {
    const RowId row = {PartitionId{slot % 2U}, SlotId{slot}};
    const Author author = by(slot < 3 ? kOld + 4 * slot : kRecent);
    test::Cells cells = test::random_cells(random, layout);
    buffer.add_insert(author, row, layout, test::values_of(cells));
    buffer.add_key(author, row, KeySetId{1}, test::values_of({"a key of its row", "ab"}));
    buffer.add_key(author, row, KeySetId{2}, {});
    buffer.add_update(author, row, layout, test::change_some(random, layout, cells));
    buffer.add_end(by(kAborted), row, EndCause::kDeleted, {});
    if (slot < 2) continue;
    const RowId other = {PartitionId{0}, SlotId{0}};
    if (slot == 3) buffer.add_lock(by(kRecent + 4), row, LockMode::kKeyShare);
    buffer.add_end(author, row, static_cast<EndCause>(random.below(4)), other);
  }

  const test::Cells cells = test::random_cells(random, layout);
  std::vector<uint16_t> large;
  for (size_t column = 0; column < cells.size(); column++) {
    if (cells[column].value_or("").size() > StringRef::kLongestInHeap) {
      large.push_back(static_cast<uint16_t>(column));
    }
  }
  buffer.add_insert(by(kOld), {PartitionId{0}, SlotId{4}}, layout, test::values_of(cells));
  buffer.add_copy(by(kOld), {PartitionId{0}, SlotId{5}}, layout, test::values_of(cells), SlotId{4},
                  large);

  buffer.add_key_set_drop(KeySetId{2});

  Buffer log;
  for (std::atomic<uint64_t> sequence{0}; !buffer.empty();) {
    Buffer room(200 + random.below(1000));
    log.insert(log.end(), room.data(), room.data() + buffer.pack(room, sequence));
  }
  return log;
}

// Deals the batches out to three strands.
void save_strands(test::Random& random, Bytes log) {
  Buffer strands[3];
  for_each_batch_in(log, [&](const Batch& batch) {
    Buffer& page = strands[random.below(std::size(strands))];
    page.insert(page.end(), batch.records.data() - sizeof(BatchHead),
                batch.records.data() + batch.records.size());
    return Fault{};
  });
  Buffer bytes;
  for (const Buffer& page : strands) {
    std::byte size[kMaxVarintSize];
    bytes.insert(bytes.end(), size, put_varint(size, page.size()));
    bytes.insert(bytes.end(), page.begin(), page.end());
  }
  save(Reader::kStrands, bytes);
}

// The first partition as a bulk load leaves it, which the sorter adopts.
void save_load(test::Random& random, const Layout& layout) {
  LogBuffer buffer(test::kHeapMemory);
  buffer.add_open({0, BatchKind::kFrozen, 0}, {}, layout);
  for (uint16_t slot = 0; buffer.size() < 3000 && slot < 100; slot++) {
    buffer.add_insert({kOld, BatchKind::kTransactional, 1}, {{}, SlotId{slot}}, layout,
                      test::values_of(test::random_cells(random, layout)));
  }
  constexpr size_t kExtentSize = 2 * sizeof(uint16_t);
  Buffer bytes(kExtentSize + 8000);
  std::atomic<uint64_t> sequence{0};
  const size_t size = buffer.pack(std::span(bytes).subspan(kExtentSize), sequence);
  bytes.resize(kExtentSize + size);
  save(Reader::kLog, Bytes(bytes).subspan(kExtentSize));
  store_unaligned(bytes.data(),
                  std::array<uint16_t, 2>{sizeof(PageHead), static_cast<uint16_t>(size)});
  save(Reader::kAdopted, bytes);
}

void save_log_and_what_it_sorts_into(test::Random& random, const Layout& layout) {
  const Buffer log = make_log(random, layout);
  save(Reader::kLog, log);
  save_strands(random, log);
  Outcomes outcomes;
  Sorter sorter(0, 0, outcomes, test::kHeapMemory);
  SinglePages pages(std::array{Bytes(log)});
  LogReader reader(pages, 1, 0);
  if (sorter.sort(reader)) std::exit(EXIT_FAILURE);
  save(Reader::kBin, sorter.find(0)->bin.bytes());

  Directory directory(test::kHeapMemory);
  directory.add_sorted(sorter, 1000);
  for (size_t count = random.below(16); count > 0; count--) {
    DirectoryEntry& entry = directory[random.below(directory.size())];
    const auto size = static_cast<uint16_t>(random.below(8000));
    entry.extents.push_back(
        {static_cast<PageNumber>(1 + random.below(kFilePages - 1)), sizeof(PageHead), size});
    entry.image_bytes += random.one_in(4) ? 0 : size;
  }
  Vector<std::byte> bytes(test::kHeapMemory);
  directory.encode(bytes);
  save(Reader::kDirectory, {bytes.data(), bytes.size()});
}

void save_order() {
  const OrderEntry entries[] = {{0, 300}, {20, 298}, {32, 70000}, {uint64_t{1} << 40, 3}};
  Vector<std::byte> bytes(1, std::byte{std::size(entries) - 1}, test::kHeapMemory);
  encode_order(entries, bytes);
  save(Reader::kOrder, {bytes.data(), bytes.size()});
}

void save_seeds() {
  save_order();
  save_heads(PageKind::kLog);
  save_heads(PageKind::kDirectory);
  Account account(*Arena::map(16 * test::kMegabyte, 16 * test::kMegabyte));
  test::Random random(1);
  for (size_t round = 0; round < 3 * std::size(test::kMixedWidths); round++) {
    const auto widths = std::span(test::kMixedWidths).first(1 + round / 3);
    const Layout& layout = *Layout::create(account, widths, nullptr);
    save_log_and_what_it_sorts_into(random, layout);
    save_load(random, layout);
  }
}

}  // namespace
}  // namespace mmrel::fuzz

int main() {
  try {
    mmrel::fuzz::save_seeds();
    return EXIT_SUCCESS;
  } catch (...) {
    return EXIT_FAILURE;
  }
}
