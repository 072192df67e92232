// A tree gives right answers however wrong its guide is, so only these tests notice a useless one.
#include "mmrel/index/ttree_guide.h"

#include "mmrel/index/ttree.h"
#include "support.h"

namespace mmrel::test {
namespace {

class TTreeGuideTest : public ArenaTest {
 protected:
  static constexpr uint64_t kSpacing = 10;

  // Node n starts at n * kSpacing.
  void copy_tree_of(size_t count) {
    nodes_ = std::vector<TNode>(count);
    heads_.resize(count);
    bodies_.resize(count);
    guide_.copy(link(0, count), count);
  }

  NodeHead* link(size_t begin, size_t end) {
    if (begin == end) return nullptr;
    const size_t at = (begin + end) / 2;
    heads_[at] = {at * kSpacing, {link(begin, at), link(at + 1, end)}, &nodes_[at]};
    nodes_[at].body = &bodies_[at];
    std::fill_n(bodies_[at].prefixes, kNodeCapacity, at * kSpacing + 1);
    return &heads_[at];
  }

  TNode* find(uint64_t low, uint64_t high = 0) const {
    return guide_.find<PortableSearch>(low, high).node;
  }

  std::vector<TNode> nodes_;
  std::vector<NodeBody> bodies_;
  std::vector<NodeHead> heads_;
  TTreeGuide guide_{account_};
};

TEST_F(TTreeGuideTest, NamesEveryNodeButTheLastAtEveryHeight) {
  EXPECT_EQ(find(1), nullptr);
  for (const size_t count : {32, 61, 62, 63, 64, 65, 502, 503, 512, 513, 4200, 100}) {
    copy_tree_of(count);
    for (size_t at = 0; at + 1 < count; at++) {
      ASSERT_EQ(find(at * kSpacing + 1), &nodes_[at]);
      ASSERT_EQ(find((at + 1) * kSpacing), &nodes_[at]);
    }
    EXPECT_EQ(find(0), nullptr);
    EXPECT_EQ(find((count - 1) * kSpacing + 1), nullptr);
    EXPECT_EQ(find(UINT64_MAX, UINT64_MAX), nullptr);
  }
  copy_tree_of(5);
  EXPECT_EQ(find(1), nullptr);
}

TEST_F(TTreeGuideTest, ServesWhileALargeTreeIsCopiedInSteps) {
  constexpr size_t kNodes = 10000;
  copy_tree_of(100);
  const std::vector<TNode> known = std::exchange(nodes_, std::vector<TNode>(kNodes));
  heads_.resize(kNodes);
  bodies_.resize(kNodes);
  const NodeHead* root = link(0, kNodes);
  size_t steps = 1;
  for (guide_.copy_step(root, kNodes); guide_.outdated(kNodes); steps++) {
    EXPECT_EQ(find(55), &known[5]);
    guide_.copy_step(root, kNodes);
  }
  EXPECT_GT(steps, 2U);
  for (size_t at = 0; at + 1 < kNodes; at++) ASSERT_EQ(find(at * kSpacing + 1), &nodes_[at]);
}

TEST_F(TTreeGuideTest, LeavesTiesAcrossSeveralNodesToTheTree) {
  copy_tree_of(100);
  EXPECT_EQ(find(51, 69), &nodes_[5]);
  EXPECT_EQ(find(51, 70), nullptr);
}

TEST_F(TTreeGuideTest, GivesUpWhereANodeThatItDoesNotKnowSplits) {
  copy_tree_of(100);
  guide_.note_split(nodes_[5]);
  EXPECT_EQ(find(55), &nodes_[5]);

  TNode added;
  NodeBody body;
  added.body = &body;
  std::fill_n(body.prefixes, kNodeCapacity, 57);
  guide_.note_split(added);
  EXPECT_EQ(find(55), nullptr);
  EXPECT_EQ(find(65), &nodes_[6]);
}

TEST_F(TTreeGuideTest, IsOutdatedByAShareOfChanges) {
  copy_tree_of(1000);
  size_t changes = 0;
  for (; !guide_.outdated(1000); changes++) guide_.note_change();
  EXPECT_GT(changes, 10U);
  EXPECT_LT(changes, 100U);
  copy_tree_of(1000);
  EXPECT_FALSE(guide_.outdated(1000));
}

TEST_F(TTreeGuideTest, StaysAsItIsWhenMemoryIsFull) {
  copy_tree_of(100);
  const std::vector<TNode> known = std::move(nodes_);
  const size_t bytes = guide_.bytes();
  arena_.set_limit(0);
  copy_tree_of(3000);
  EXPECT_EQ(guide_.bytes(), bytes);
  EXPECT_EQ(find(55), &known[5]);
}

}  // namespace
}  // namespace mmrel::test
