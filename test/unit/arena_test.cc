#include <sys/mman.h>
#include <sys/wait.h>
#include <unistd.h>

#include <algorithm>
#include <thread>

#include "support.h"

namespace mmrel::test {
namespace {

TEST_F(ArenaTest, BlocksAreLargeEnoughAndAligned) {
  for (size_t size = 1; size <= 3 * kFrameSize; size += size < 600 ? 1 : 61) {
    ASSERT_GE(Arena::block_size(size), size);
    void* block = arena_.allocate(size, Urgency::kWithinLimit);
    ASSERT_NE(block, nullptr);
    ASSERT_EQ(std::bit_cast<uintptr_t>(block) % (size >= kFrameSize ? kFrameSize : 16), 0U);
  }
  for (size_t size = 64; size < kFrameSize; size *= 2) {
    EXPECT_EQ(std::bit_cast<uintptr_t>(arena_.allocate(size, Urgency::kWithinLimit)) % 64, 0U);
  }
}

TEST_F(ArenaTest, OnlyEssentialRequestsPassTheLimit) {
  arena_.set_limit(2 * kFrameSize);
  void* block = arena_.allocate(2 * kFrameSize, Urgency::kWithinLimit);
  ASSERT_NE(block, nullptr);
  EXPECT_EQ(arena_.allocate(16, Urgency::kWithinLimit), nullptr);
  EXPECT_EQ(arena_.allocate(kFrameSize, Urgency::kWithinLimit), nullptr);
  EXPECT_NE(arena_.allocate(kFrameSize, Urgency::kEssential), nullptr);
  EXPECT_EQ(arena_.bytes_in_use(), 3 * kFrameSize);

  arena_.release(block);
  EXPECT_EQ(arena_.allocate(kFrameSize, Urgency::kWithinLimit), block);
}

TEST_F(ArenaTest, GrowthLeavesASixteenthOfTheLimitForOtherRequests) {
  arena_.set_limit(64 * kFrameSize);
  const auto frames_given = [&](Urgency urgency) {
    size_t count = 0;
    while (arena_.allocate(kFrameSize, urgency) != nullptr) count++;
    return count;
  };
  EXPECT_EQ(frames_given(Urgency::kGrowth), 60U);
  EXPECT_EQ(arena_.allocate(16, Urgency::kGrowth), nullptr);
  EXPECT_EQ(frames_given(Urgency::kWithinLimit), 4U);
}

TEST_F(ArenaTest, RefusesMoreThanItsCapacity) {
  ASSERT_NE(arena_.allocate(kFrameSize, Urgency::kEssential), nullptr);
  for (const size_t size : {kCapacity, kCapacity + 1, SIZE_MAX / 2, SIZE_MAX}) {
    EXPECT_EQ(arena_.allocate(size, Urgency::kEssential), nullptr) << size;
  }
  EXPECT_EQ(arena_.bytes_in_use(), kFrameSize);
}

TEST_F(ArenaTest, SmallBlocksAreReusedAndEmptySlabsFreed) {
  const StayOnCpu stay;
  std::vector<void*> blocks(5000);
  for (void*& block : blocks) block = arena_.allocate(100, Urgency::kWithinLimit);
  arena_.release(blocks[17]);
  EXPECT_EQ(arena_.allocate(100, Urgency::kWithinLimit), blocks[17]);
  for (void* block : blocks) arena_.release(block);
  EXPECT_EQ(arena_.bytes_in_use(), kFrameSize);
}

TEST_F(ArenaTest, FreedMemoryGoesBackToTheSystemAndStaysReadable) {
  constexpr size_t kSize = 64 * kMegabyte;
  auto* block = static_cast<char*>(arena_.allocate(kSize, Urgency::kWithinLimit));
  ASSERT_NE(block, nullptr);
  char* last_extent = block + kSize - kExtentSize;
  *last_extent = 1;
  EXPECT_EQ(arena_.bytes_resident(), kSize);

  arena_.release(block);
  EXPECT_LE(arena_.bytes_resident(), kSize / 4);
  unsigned char resident = 1;
  ASSERT_EQ(mincore(last_extent, 1, &resident), 0);
  EXPECT_EQ(resident & 1, 0);
  EXPECT_EQ(*last_extent, 0);
}

TEST_F(ArenaTest, AForkedProcessSharesIt) {
  auto** mailbox = arena_.create<int*>(Urgency::kWithinLimit);
  const pid_t child = fork();
  ASSERT_GE(child, 0);
  if (child == 0) {
    *mailbox = arena_.create<int>(Urgency::kWithinLimit, 42);
    _exit(0);
  }
  ASSERT_EQ(waitpid(child, nullptr, 0), child);
  ASSERT_NE(*mailbox, nullptr);
  EXPECT_EQ(**mailbox, 42);
}

// A second mapping stands for the server's logger, which outlives a crash.
TEST_F(ArenaTest, UnmappingFreesMemoryThatIsStillMappedElsewhere) {
  Arena* crashed = Arena::map(kCapacity, kCapacity);
  void* block = crashed->allocate(kFrameSize, Urgency::kWithinLimit);
  std::memset(block, 1, kFrameSize);
  void* view = mremap(block, 0, kFrameSize, MREMAP_MAYMOVE);
  ASSERT_NE(view, MAP_FAILED);
  ASSERT_EQ(*static_cast<char*>(view), 1);
  Arena::unmap(crashed);
  EXPECT_EQ(*static_cast<char*>(view), 0);
  munmap(view, kFrameSize);
}

TEST_F(ArenaTest, ThreadsNeverGetOverlappingBlocks) {
  const auto churn = [&](uint64_t seed) {
    Random random(seed);
    std::vector<std::pair<void*, std::string>> held(100);
    for (int step = 0; step < 10000; step++) {
      auto& [block, content] = held[random.below(held.size())];
      if (block != nullptr) {
        ASSERT_EQ(std::memcmp(block, content.data(), content.size()), 0);
        arena_.release(block);
      }
      content.assign(1 + random.below(random.one_in(20) ? 100000 : 300),
                     static_cast<char>(random.next()));
      block = arena_.allocate(content.size(), Urgency::kWithinLimit);
      ASSERT_NE(block, nullptr);
      std::memcpy(block, content.data(), content.size());
    }
  };
  std::vector<std::jthread> threads;
  for (uint64_t seed = 0; seed < 4; seed++) threads.emplace_back(churn, seed);
}

}  // namespace
}  // namespace mmrel::test
