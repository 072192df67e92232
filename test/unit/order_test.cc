// Saved orders, and the translation of rows through a rewrite.
#include "mmrel/log/order.h"

#include "mmrel/index/translation.h"
#include "support.h"

namespace mmrel::test {
namespace {

using Order = std::vector<OrderEntry>;

Order decoded(const Vector<std::byte>& stream, size_t size) {
  Order order(size);
  const size_t blocks = (size + kEntriesPerBlock - 1) / kEntriesPerBlock;
  const Bytes bytes(stream.data(), stream.size());
  for (size_t block = 0; block < blocks; block++) {
    const auto fence = load_unaligned<Fence>(bytes.last((blocks - block) * sizeof(Fence)).data());
    const auto rest = std::span(order).subspan(block * kEntriesPerBlock);
    EXPECT_TRUE(decode_block(bytes.subspan(fence.offset), fence.first_code,
                             rest.first(std::min(rest.size(), kEntriesPerBlock))));
  }
  return order;
}

TEST(OrderTest, StepsOfEveryWidthComeBack) {
  Random random(1);
  for (int bits = 0; bits <= 64; bits++) {
    Order order(random.below(3 * kEntriesPerBlock));
    for (OrderEntry& entry : order) {
      const uint64_t code = bits == 0 ? 0 : random.next() >> (64 - bits);
      entry = {code << (64 - bits) / 2 % 32,
               random.below(std::min(code + 1, kMaxPartitions * kMaxSlots) | 1)};
    }
    std::ranges::sort(order, {}, &OrderEntry::code);
    Vector<std::byte> stream(kHeapMemory);
    encode_order(order, stream);
    EXPECT_EQ(decoded(stream, order.size()), order) << bits;
  }
}

TEST(OrderTest, TheWidestStepsComeBack) {
  const uint64_t last_row = kMaxPartitions * kMaxSlots - 1;
  const Order order = {{0, last_row}, {0, 0}, {UINT64_MAX, last_row}};
  Vector<std::byte> stream(kHeapMemory);
  encode_order(order, stream);
  EXPECT_EQ(decoded(stream, order.size()), order);
}

TEST(OrderTest, ABlockThatIsCutShortIsRefused) {
  Order order = {{1, 5}, {900, 70000}, {901, 3}};
  Vector<std::byte> stream(kHeapMemory);
  encode_order(order, stream);
  for (size_t size = 0; size < stream.size() - sizeof(Fence); size++) {
    EXPECT_FALSE(decode_block({stream.data(), size}, 1, order)) << size;
  }
}

TEST(OrderTest, TheCodesOfABucketAreAdjacent) {
  Random random(1);
  std::vector<uint64_t> codes(1000);
  std::ranges::generate(codes,
                        [&] { return order_code(HashCode{static_cast<uint32_t>(random.next())}); });
  std::ranges::sort(codes);
  std::vector<size_t> buckets;
  buckets.reserve(codes.size());
  for (const uint64_t code : codes) buckets.push_back(BucketCount(21).bucket_of(hash_code(code)));
  EXPECT_EQ(std::unique(buckets.begin(), buckets.end()) - buckets.begin(), 21);
}

class TranslationTest : public ::testing::Test {
 protected:
  static constexpr size_t kPages = 200;
  static constexpr size_t kSlots = 250;
  static constexpr size_t kRowsOfTarget = 700;

  // The rows that are kept go to the target's slots in order.
  void copy(size_t kept_of_hundred) {
    uint64_t copied = 0;
    for (uint64_t& target : targets_) {
      target = Translation::kNotCopied;
      if (random_.below(100) >= kept_of_hundred) continue;
      target = copied / kRowsOfTarget * kMaxSlots + copied % kRowsOfTarget;
      copied++;
    }
  }

  // The pages come as from a scan that starts in the middle.
  size_t check_and_measure(size_t first_page = 0) {
    Translation translation(kHeapMemory);
    for (size_t count = 0; count < kPages; count++) {
      const size_t page = (first_page + count) % kPages;
      translation.add_page(page, std::span(targets_).subspan(page * kSlots, kSlots));
    }
    for (size_t at = 0; at < targets_.size(); at++) {
      EXPECT_EQ(translation.find(at / kSlots, at % kSlots), targets_[at]) << at;
    }
    EXPECT_EQ(translation.find(0, kSlots), Translation::kNotCopied);
    EXPECT_EQ(translation.find(kPages, 0), Translation::kNotCopied);
    return translation.bytes();
  }

  Random random_{1};
  std::vector<uint64_t> targets_ = std::vector<uint64_t>(kPages * kSlots);
};

TEST_F(TranslationTest, PagesWithoutGapsTakeTwelveBytes) {
  copy(100);
  EXPECT_EQ(check_and_measure(), 12 * kPages + 8 * (kPages * kSlots / kRowsOfTarget + 1));
}

TEST_F(TranslationTest, GapsCostAboutABitForEachSlot) {
  for (const size_t kept : {0, 1, 50, 99}) {
    copy(kept);
    EXPECT_LT(check_and_measure(kept), (12 + 40 + 4) * kPages);
  }
}

TEST_F(TranslationTest, RowsMayBeScattered) {
  copy(80);
  for (size_t swaps = 10; swaps <= 100000; swaps *= 10) {
    for (size_t count = 0; count < swaps; count++) {
      std::swap(targets_[random_.below(targets_.size())], targets_[random_.below(targets_.size())]);
    }
    check_and_measure();
  }
}

}  // namespace
}  // namespace mmrel::test
