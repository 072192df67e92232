#include "mmrel/index/ttree_guide.h"

#include <algorithm>
#include <cassert>

#include "mmrel/index/ttree.h"

namespace mmrel {
namespace {

// A tree with fewer nodes gets no guide, since descending it is as quick.
constexpr size_t kMinNodes = 32;
// The guide is rebuilt once there has been one change for this many nodes.
constexpr size_t kNodesPerChange = 16;

size_t inner_cells_above(size_t leaf_cells) {
  size_t cells = 0;
  for (size_t level = kPrefixesPerLine; level < leaf_cells; level *= kPrefixesPerLine)
    cells += level;
  return cells;
}

}  // namespace

// Collects a tree's nodes in order. A concurrent rotation may hide some, or show some twice.
class TTreeGuide::Copier {
 public:
  Copier(const View& view, size_t most) : view_(view), visits_left_(most) {}

  void visit(const NodeHead* head, int depth) {
    for (; head != nullptr && depth < kMaxDescentDepth && visits_left_ > 0; depth++) {
      visits_left_--;
      const NodeHead* right = racy_load(head->children[1]);
      __builtin_prefetch(right);
      visit(racy_load(head->children[0]), depth + 1);
      const uint64_t least = racy_load(head->least_prefix);
      if (count_ == 0 || least >= view_.leaves()[count_ - 1]) {
        view_.leaves()[count_] = least;
        view_.nodes()[count_++] = static_cast<TNode*>(racy_load(head->control));
      }
      head = right;
    }
  }

  size_t count() const { return count_; }

 private:
  View view_;
  size_t visits_left_;
  size_t count_ = 0;
};

TTreeGuide::~TTreeGuide() {
  if (view_.cells != nullptr) account_.release(view_.cells);
}

void TTreeGuide::note_split(const TNode& node) {
  const uint64_t prefix = node.prefixes[kNodeCapacity / 2];
  const TNode* named = find<PortableSearch>(prefix, prefix);
  if (named == nullptr || named == &node || !latch_.try_lock()) return;
  if (covers(prefix))
    racy_store<TNode*>(view_.nodes()[view_.leaf_of<PortableSearch>(prefix)], nullptr);
  // Readers need not retry, since both the old pointer and null are valid answers.
  latch_.unlock_unchanged();
}

bool TTreeGuide::outdated(size_t node_count) const {
  return changes_.load(std::memory_order_relaxed) >=
             std::max(node_count / kNodesPerChange, size_t{1}) &&
         (node_count >= kMinNodes || racy_load(greatest_) != 0);
}

void TTreeGuide::copy(const NodeHead* root, size_t node_count) {
  if (!latch_.try_lock()) return;
  changes_.store(0, std::memory_order_relaxed);

  // Leave room for nodes that are added during the copy.
  const size_t most = node_count + node_count / 64;
  View view{view_.cells, 0, align_up(most + kLookAhead, kPrefixesPerLine)};
  view.inner_cells = inner_cells_above(view.leaf_cells);
  const size_t size = std::bit_ceil((view.inner_cells + 2 * view.leaf_cells) * sizeof(uint64_t));
  if (size > bytes_) {
    view.cells = static_cast<uint64_t*>(account_.allocate(size, Urgency::kGrowth));
    if (view.cells == nullptr) return latch_.unlock_unchanged();
    if (view_.cells != nullptr) account_.release(view_.cells);
    racy_store(bytes_, size);
  }

  Copier copier(view, most);
  copier.visit(root, 0);
  const size_t count = copier.count();
  assert(count + kLookAhead <= view.leaf_cells);
  std::fill(view.leaves() + count, view.leaves() + view.leaf_cells, UINT64_MAX);
  for (size_t cell = view.inner_cells; cell-- > 0;) {
    const size_t child = (cell + 1) * kPrefixesPerLine;
    view.cells[cell] = child < view.inner_cells + view.leaf_cells ? view.cells[child] : UINT64_MAX;
  }

  view_ = view;
  least_ = view.leaves()[0];
  greatest_ = count >= kMinNodes ? view.leaves()[count - 1] : 0;
  latch_.unlock();
}

}  // namespace mmrel
