// Feeds arbitrary bytes to the readers of a table's file. A reader may refuse them. What it accepts
// must be consistent, and must give the same rows whether it is replayed from a log, bins or
// images.
#include <cstdio>

#include "input.h"
#include "mmrel/log/checkpoint_policy.h"
#include "mmrel/log/load_plans.h"
#include "mmrel/log/order.h"
#include "mmrel/log/replay.h"
#include "plain_rows.h"

namespace mmrel::fuzz {
namespace {

using test::current_rows;
using test::kHeapMemory;
using test::kMegabyte;

void require(bool holds, const char* property) {
  if (holds) return;
  (void)std::fprintf(stderr, "violated: %s\n", property);
  std::abort();
}

// The limit is low, so that inputs also meet a full memory.
Account& account() {
  static auto* const instance = new Account(*Arena::map(256 * kMegabyte, 4 * kMegabyte));
  return *instance;
}

// A table being loaded. It must pass verification at the end, whatever the input.
struct Recovered {
  // A bin declares no key sets, so declare one here. Otherwise its key records would be ignored.
  Recovered() {
    constexpr Width kKeyWidths[] = {Width::kVariable, Width{2}};
    rows.declare_key_set({KeySetId{1}, kKeyWidths});
  }
  ~Recovered() {
    const char* fault = test::verify(rows);
    require(fault == nullptr, fault);
  }

  Segment rows{account()};
  Replay replay{rows, Urgency::kWithinLimit, kHeapMemory};
};

void read_heads(Bytes bytes) {
  if (bytes.size() < sizeof(RootPage) + sizeof(PageHead)) return;
  const auto root = load_unaligned<RootPage>(bytes.data());
  const auto head = load_unaligned<PageHead>(bytes.data() + sizeof root);
  if (check_root(root) != nullptr) return;
  require(is_known_version(root.head.version) && root.strand_count <= kMaxStrands,
          "a root is usable");
  for (const PageKind kind :
       {PageKind::kLog, PageKind::kDirectory, PageKind::kBin, PageKind::kImage}) {
    if (check_page(head, kind, root.head) != nullptr) continue;
    require(head.kind == kind && head.file_id == root.head.file_id, "a page is the one asked for");
  }
}

void use_directory(const Directory& directory, const Sorter* sorter) {
  const CheckpointPolicy policy(directory, {1000, 100, false}, kFilePages, 8000);
  const CheckpointPolicy request(directory, {1000, 100, true}, kFilePages, 8000);
  LoadPlans* load_plans = LoadPlans::create(account(), directory, sorter);
  require(load_plans != nullptr && load_plans->size() == directory.size(),
          "each entry has a recipe");
  for (size_t id = 0; id < directory.size(); id++) {
    const DirectoryEntry& entry = directory[id];
    require(!policy.cause_for(entry, 0) || request.cause_for(entry, 0),
            "a request does all that is due");
    require((*load_plans)[id].extents.size() == entry.extents.size(), "a recipe has every extent");
    for (const Extent& extent : (*load_plans)[id].extents) {
      require(static_cast<size_t>(extent.page) < kFilePages, "an extent lies in the file");
    }
  }
  account().release(load_plans);
}

void read_directory(Bytes bytes) {
  Directory directory(kHeapMemory);
  if (directory.decode(bytes, kFilePages)) return;
  use_directory(directory, nullptr);

  Vector<std::byte> first(kHeapMemory);
  Vector<std::byte> second(kHeapMemory);
  Directory copy(kHeapMemory);
  directory.encode(first);
  require(!copy.decode({first.data(), first.size()}, kFilePages), "a written directory is read");
  copy.encode(second);
  require(first == second, "a directory comes back the same");
}

// The first byte says how many entries the block has.
void read_order(Bytes bytes) {
  if (bytes.empty()) return;
  std::vector<OrderEntry> entries(1 + static_cast<size_t>(bytes[0]) % kEntriesPerBlock);
  if (!decode_block(bytes.subspan(1), 0, entries)) return;
  Vector<std::byte> stream(kHeapMemory);
  encode_order(entries, stream);
  std::vector<OrderEntry> copy(entries.size());
  require(decode_block({stream.data(), stream.size()}, 0, copy) && copy == entries,
          "an order comes back the same");
}

void read_bin(Bytes bytes) {
  Recovered from_bin;
  if (from_bin.replay.apply_bin({}, bytes) || from_bin.rows.open_count() == 0) return;
  Bin image(kHeapMemory);
  write_image(from_bin.rows.partition({}), image, kHeapMemory);

  Recovered from_image;
  const Fault fault = from_image.replay.apply_bin({}, image.bytes());
  require(fault.damage == nullptr, "a written image is read");
  require(fault || current_rows(from_bin.rows) == current_rows(from_image.rows),
          "an image has the rows of its bin");
}

// The page of each strand.
using Log = std::span<const Bytes>;

template <typename Visit>
Fault for_each_batch(Log log, uint64_t sorted, Visit visit) {
  SinglePages pages(log);
  uint64_t least = sorted;
  return LogReader(pages, log.size(), sorted).for_each([&](const Batch& batch) {
    require(batch.head.sequence >= least, "batches come in order");
    least = batch.head.sequence + uint64_t{1};
    return visit(batch);
  });
}

Fault replay_log(Replay& replay, Log log, uint64_t sorted) {
  Outcomes outcomes;
  return for_each_batch(log, sorted,
                        [&](const Batch& batch) { return replay.apply_batch(batch, outcomes); });
}

// No writer opens a partition between the pieces of a record. Sorting drops the earlier pieces of
// such a log, and plain replay keeps them.
bool opens_after_piece(Log log) {
  bool piece = false;
  bool found = false;
  for_each_batch(log, 0, [&](const Batch& batch) {
    for (ByteReader reader(batch.records); !reader.empty();) {
      const RecordKind kind = Record::read(reader).kind;
      found |= piece && kind == RecordKind::kOpen;
      piece |= kind == RecordKind::kPiece;
    }
    return Fault{};
  });
  return found;
}

void read_log(Log log) {
  Recovered whole;
  const Fault refused = replay_log(whole.replay, log, 0);
  Outcomes outcomes;
  Sorter sorter(0, 0, outcomes, kHeapMemory);
  SinglePages pages(log);
  LogReader reader(pages, log.size(), 0);
  if (sorter.sort(reader)) return;
  Directory directory(kHeapMemory);
  directory.add_sorted(sorter, 1);
  use_directory(directory, &sorter);

  Recovered sorted;
  Fault fault;
  for (uint32_t id = 0; id < sorter.size() && !fault; id++) {
    const Sorter::Sorted* found = sorter.find(id);
    if (found == nullptr) continue;
    for (const Extent& extent : found->adopted()) {
      const Bytes page = log[SinglePages::strand_of(extent.page)];
      require(extent.end() <= sizeof(PageHead) + page.size(), "an adopted extent is in its page");
      if (!fault) fault = sorted.replay.apply_adopted(PartitionId{id}, page, extent);
    }
    if (!fault) fault = sorted.replay.apply_bin(PartitionId{id}, found->bin.bytes());
  }
  if (!fault) fault = replay_log(sorted.replay, log, sorter.next_sequence());
  if (refused || fault || opens_after_piece(log)) return;
  require(current_rows(whole.rows) == current_rows(sorted.rows), "sorting keeps the rows");
}

// The first four bytes are an extent's offset and size, and the rest is its page of the log.
void read_adopted(Bytes bytes) {
  if (bytes.size() < 2 * sizeof(uint16_t)) return;
  const Extent extent = {SinglePages::page_of(0), load_unaligned<uint16_t>(bytes.data()),
                         load_unaligned<uint16_t>(bytes.data() + sizeof(uint16_t))};
  Recovered().replay.apply_adopted({}, bytes.subspan(2 * sizeof(uint16_t)), extent);
}

// Each strand's page follows its size.
void read_strands(Bytes bytes) {
  std::vector<Bytes> pages;
  for (ByteReader reader(bytes); !reader.empty() && pages.size() < kMaxStrands;)
    pages.push_back(reader.take(reader.varint()));
  if (!pages.empty()) read_log(pages);
}

}  // namespace
}  // namespace mmrel::fuzz

extern "C" int LLVMFuzzerTestOneInput(const uint8_t* data, size_t size) {
  namespace fuzz = mmrel::fuzz;
  if (size == 0) return 0;
  const mmrel::Bytes bytes = std::as_bytes(std::span(data + 1, size - 1));
  switch (static_cast<fuzz::Reader>(data[0] % fuzz::kReaders)) {
    case fuzz::Reader::kHeads:
      fuzz::read_heads(bytes);
      break;
    case fuzz::Reader::kLog:
      fuzz::read_log({&bytes, 1});
      break;
    case fuzz::Reader::kStrands:
      fuzz::read_strands(bytes);
      break;
    case fuzz::Reader::kAdopted:
      fuzz::read_adopted(bytes);
      break;
    case fuzz::Reader::kBin:
      fuzz::read_bin(bytes);
      break;
    case fuzz::Reader::kOrder:
      fuzz::read_order(bytes);
      break;
    case fuzz::Reader::kDirectory:
      fuzz::read_directory(bytes);
      break;
  }
  return 0;
}
