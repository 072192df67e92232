// The directory, and what is derived from it: the checkpoint policy and the load plans.
#include "mmrel/log/directory.h"

#include "log_support.h"
#include "mmrel/log/checkpoint_policy.h"
#include "mmrel/log/load_plans.h"

namespace mmrel::test {
namespace {

class DirectoryTest : public TextLogTest {
 protected:
  static constexpr size_t kFilePages = 1000;
  static constexpr uint16_t kRoom = 8000;
  static constexpr uint16_t kStart = sizeof(PageHead);

  // A directory of these entries, and no key sets.
  static Page entries(std::initializer_list<uint64_t> numbers) {
    Page bytes(1 + numbers.size() * kMaxVarintSize);
    std::byte* end = put_varint(bytes.data(), 0);
    for (const uint64_t number : numbers) end = put_varint(end, number);
    bytes.resize(end - bytes.data());
    return bytes;
  }

  static Page encoded(const Directory& directory) {
    Vector<std::byte> bytes(kHeapMemory);
    directory.encode(bytes);
    return {bytes.begin(), bytes.end()};
  }

  static const char* damage_in(Bytes bytes) {
    return Directory(kHeapMemory).decode(bytes, kFilePages).damage;
  }

  // Adds an entry whose image has pages of its own, and 100 rows. Earlier entries may move.
  DirectoryEntry& add_image(size_t pages, uint16_t bytes_per_page = kRoom) {
    EXPECT_FALSE(directory_.decode(entries({0, 0, 0, 0, 0, 0, 0, 0}), kFilePages));
    DirectoryEntry& entry = directory_[directory_.size() - 1];
    entry.set_image(pages * bytes_per_page, 100);
    while (pages-- > 0) entry.extents.push_back({PageNumber{next_page_++}, kStart, bytes_per_page});
    return entry;
  }

  Directory directory_{kHeapMemory};
  uint32_t next_page_ = 1;
};

TEST_F(DirectoryTest, ComesBackFromItsBytes) {
  Random random(1);
  for (int count = 0; count < 100; count++) {
    DirectoryEntry& entry = add_image(random.below(5), static_cast<uint16_t>(random.next()));
    entry.rows = random.below(kMaxSlots + 1);
    for (uint64_t* number : {&entry.image_rows, &entry.changes, &entry.ends, &entry.since}) {
      *number = random.next() >> random.below(64);
    }
  }
  Directory copy(kHeapMemory);
  ASSERT_FALSE(copy.decode(encoded(directory_), kFilePages));
  ASSERT_EQ(copy.size(), directory_.size());
  const auto facts = [](const DirectoryEntry& entry) {
    std::vector all = {entry.image_bytes, entry.image_rows, entry.rows,
                       entry.changes,     entry.ends,       entry.since};
    for (const Extent& extent : entry.extents) all.push_back(std::bit_cast<uint64_t>(extent));
    return all;
  };
  for (size_t id = 0; id < copy.size(); id++) EXPECT_EQ(facts(copy[id]), facts(directory_[id]));
}

TEST_F(DirectoryTest, MalformedBytesAreRefused) {
  const Page good = entries({9, 1, 1, 0, 0, 0, 0, 1, 5, kStart, 9});
  EXPECT_STREQ(damage_in(good), nullptr);
  for (size_t size = 2; size < good.size(); size++) {
    EXPECT_STRNE(damage_in(Bytes(good).first(size)), nullptr) << size;
  }
  for (const Page& bad : {
           entries({10, 1, 1, 0, 0, 0, 0, 1, 5, kStart, 9}),  // an image longer than its extents
           entries({9, 1, kMaxSlots + 1, 0, 0, 0, 0, 1, 5, kStart, 9}),
           entries({9, 1, 1, 0, 0, 0, 0, UINT64_MAX, 5, kStart, 9}),
           entries({9, 1, 1, 0, 0, 0, 0, 1, 0, kStart, 9}),      // in the root
           entries({9, 1, 1, 0, 0, 0, 0, 1, 5, kStart - 1, 9}),  // in the page's head
           entries({9, 1, 1, 0, 0, 0, 0, 1, 5, 0x10000 + kStart, 9}),
           entries({9, 1, 1, 0, 0, 0, 0, 1, 5, kStart, 0x10009}),
       }) {
    EXPECT_STREQ(damage_in(bad), "The directory is malformed.");
  }
  const Fault beyond = directory_.decode(good, 5);
  EXPECT_STREQ(beyond.damage, "The file ends before this page.");
  EXPECT_EQ(beyond.page, PageNumber{5});
}

TEST_F(DirectoryTest, CountsInEachPassAndKeepsTheAgeOfTheFirst) {
  add_image(2);
  insert(by(10), 0, "a");
  insert(by(10), 1, "b");
  buffer_.add_open(kAlways, PartitionId{2}, text_);
  directory_.add_sorted(sort(), 500);
  const uint64_t sorted = sequence_;
  update(by(11), 0, "c");
  buffer_.add_end(by(11), row(1), EndCause::kDeleted, {});
  directory_.add_sorted(sort(sorted), 600);

  // The open record has made the image of partition 0 obsolete.
  EXPECT_EQ(encoded(directory_), entries({0, 0, 1, 4, 1, 500, 2, 0,  //
                                          0, 0, 0, 0, 0, 0,   0, 0,  //
                                          0, 0, 0, 0, 0, 500, 0, 0}));
}

TEST_F(DirectoryTest, RecipesHoldCopiesOfExtentsAndOfUnsortedRecords) {
  append_all(buffer_);
  const uint64_t sorted = sequence_;
  add_image(2);
  add_image(3, 50);
  insert(by(10), 100, "unsorted");
  const Sorter sorter = sort(sorted);
  directory_.add_sorted(sorter, 1);
  const LoadPlans* load_plans = LoadPlans::create(account_, directory_, &sorter);
  const LoadPlans* without_log = LoadPlans::create(account_, directory_, nullptr);
  directory_[1].extents[2] = {};

  ASSERT_EQ(load_plans->size(), 2U);
  EXPECT_EQ((*load_plans)[0].extents.size(), 2U);
  EXPECT_EQ((*load_plans)[0].rows, 101U);
  EXPECT_EQ(page_of((*load_plans)[0].unsorted), page_of(sorter.find(0)->bin.bytes()));
  EXPECT_NE((*load_plans)[0].unsorted.data(), sorter.find(0)->bin.bytes().data());
  ASSERT_EQ((*load_plans)[1].extents.size(), 3U);
  EXPECT_EQ((*load_plans)[1].extents[2].page, PageNumber{5});
  EXPECT_TRUE((*load_plans)[1].unsorted.empty());
  EXPECT_TRUE((*without_log)[0].unsorted.empty());
}

class CheckpointPolicyTest : public DirectoryTest {
 protected:
  static constexpr Seconds kNow = 5000;

  DirectoryEntry& add_changed_image(size_t pages) {
    DirectoryEntry& entry = add_image(pages);
    entry.changes = 1;
    entry.since = kNow;
    return entry;
  }

  std::optional<CheckpointCause> cause(const DirectoryEntry& entry, size_t unstored = 0) const {
    return CheckpointPolicy(directory_, rules_, kFilePages, kRoom).cause_for(entry, unstored);
  }

  CheckpointRules rules_ = {.changes = 1000, .older_than = 100, .requested = false};
};

TEST_F(CheckpointPolicyTest, ByCount) {
  DirectoryEntry& entry = add_changed_image(4);
  entry.changes = rules_.changes - 1;
  EXPECT_EQ(cause(entry), std::nullopt);
  entry.changes++;
  EXPECT_EQ(cause(entry), CheckpointCause::kCount);
}

TEST_F(CheckpointPolicyTest, ByAge) {
  DirectoryEntry& entry = add_changed_image(4);
  entry.since = rules_.older_than + 1;
  EXPECT_EQ(cause(entry), std::nullopt);
  entry.since--;
  EXPECT_EQ(cause(entry), CheckpointCause::kAge);
}

TEST_F(CheckpointPolicyTest, ByRequestOnlyWhatHasChanged) {
  rules_.requested = true;
  EXPECT_EQ(cause(add_changed_image(4)), CheckpointCause::kRequest);
  EXPECT_EQ(cause(add_image(4)), std::nullopt);
}

TEST_F(CheckpointPolicyTest, ByTheSpaceOfTheBinOrOfDeletedRows) {
  EXPECT_EQ(cause(add_changed_image(0), 1), CheckpointCause::kSpace);
  DirectoryEntry& entry = add_changed_image(4);
  EXPECT_EQ(cause(entry, entry.image_bytes * 2 / 5), std::nullopt);
  EXPECT_EQ(cause(entry, entry.image_bytes / 2), CheckpointCause::kSpace);
  entry.ends = entry.image_rows * 2 / 5;
  EXPECT_EQ(cause(entry), std::nullopt);
  entry.ends = entry.image_rows / 2;
  EXPECT_EQ(cause(entry), CheckpointCause::kSpace);
}

TEST_F(CheckpointPolicyTest, ByTheSpaceOfSparsePagesOnceTheyAreMany) {
  add_image(4);
  EXPECT_EQ(cause(add_image(1, 100)), std::nullopt);
  for (int count = 0; count < 20; count++) add_image(1, 100);
  EXPECT_EQ(cause(directory_[1]), CheckpointCause::kSpace);
  EXPECT_EQ(cause(directory_[0]), std::nullopt);
}

TEST_F(CheckpointPolicyTest, SmallChangesDoNotRewriteAHugeImage) {
  DirectoryEntry& entry = add_changed_image(500);
  entry.changes = rules_.changes;
  entry.since = rules_.older_than;
  EXPECT_EQ(cause(entry), std::nullopt);
  EXPECT_FALSE(CheckpointPolicy::may_age(entry));
  EXPECT_EQ(cause(entry, entry.image_bytes / 10), CheckpointCause::kCount);
}

}  // namespace
}  // namespace mmrel::test
