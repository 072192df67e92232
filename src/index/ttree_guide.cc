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
constexpr size_t kNodesPerStep = 4096;

size_t inner_cells_above(size_t leaf_cells) {
  size_t cells = 0;
  for (size_t level = kPrefixesPerLine; level < leaf_cells; level *= kPrefixesPerLine)
    cells += level;
  return cells;
}

}  // namespace

// Adds a tree's next nodes to the draft, in order. A concurrent rotation may hide some, or show
// some twice. It finds its place by prefix, and so skips the rest of a tie in which the last step
// ended.
class TTreeGuide::Copier {
 public:
  Copier(Draft& draft, size_t most) : draft_(draft), visits_left_(most) {
    if (draft.count > 0) copied_through_ = draft.view.leaves()[draft.count - 1];
  }

  void visit(const NodeHead* head, int depth) {
    for (; head != nullptr && depth < kMaxDescentDepth && !has_stopped(); depth++) {
      const NodeHead* right = racy_load(head->children[1]);
      __builtin_prefetch(right);
      const uint64_t least = racy_load(head->least_prefix);
      if (least > copied_through_) {
        visit(racy_load(head->children[0]), depth + 1);
        if (!has_stopped()) add(least, racy_load(head->node));
      }
      head = right;
    }
  }

  bool has_stopped() const { return visits_left_ == 0; }

 private:
  void add(uint64_t least, TNode* node) {
    visits_left_--;
    const View& view = draft_.view;
    if (draft_.count > 0 && least < view.leaves()[draft_.count - 1]) return;
    view.leaves()[draft_.count] = least;
    view.targets()[draft_.count++] = {node, racy_load(node->body)};
  }

  Draft& draft_;
  size_t visits_left_;
  std::optional<uint64_t> copied_through_;
};

TTreeGuide::~TTreeGuide() {
  if (view_.cells != nullptr) account_.release(view_.cells);
  if (is_being_copied()) account_.release(draft_.view.cells);
}

void TTreeGuide::note_split(const TNode& node) {
  const uint64_t prefix = node.body->prefixes[kNodeCapacity / 2];
  const TNode* named = find<PortableSearch>(prefix, prefix).node;
  if (named == nullptr || named == &node || !latch_.try_lock()) return;
  if (covers(prefix))
    racy_store<TNode*>(view_.targets()[view_.leaf_of<PortableSearch>(prefix)].node, nullptr);
  // Readers need not retry, since both the old pointer and null are valid answers.
  latch_.unlock_unchanged();
}

bool TTreeGuide::outdated(size_t node_count) const {
  return is_being_copied() || (changes_.load(std::memory_order_relaxed) >=
                                   std::max(node_count / kNodesPerChange, size_t{1}) &&
                               (node_count >= kMinNodes || racy_load(greatest_) != 0));
}

void TTreeGuide::copy_step(const NodeHead* root, size_t node_count) {
  if (!draft_latch_.try_lock()) return;
  if (is_being_copied() || begin_draft(node_count)) extend_draft(root, kNodesPerStep);
  draft_latch_.unlock();
}

void TTreeGuide::copy(const NodeHead* root, size_t node_count) {
  const std::lock_guard guard(draft_latch_);
  if (begin_draft(node_count)) extend_draft(root, SIZE_MAX);
  assert(!is_being_copied());
}

bool TTreeGuide::begin_draft(size_t node_count) {
  assert(draft_latch_.is_held());
  if (is_being_copied()) account_.release(draft_.view.cells);
  changes_.store(0, std::memory_order_relaxed);

  // Leave room for nodes that are added during the copy.
  View& view = draft_.view;
  view.leaf_cells = align_up(node_count + node_count / 64 + kLookAhead, kPrefixesPerLine);
  view.inner_cells = inner_cells_above(view.leaf_cells);
  const size_t size = std::bit_ceil((view.inner_cells + view.leaf_cells) * sizeof(uint64_t) +
                                    view.leaf_cells * sizeof(Target));
  view.cells = static_cast<uint64_t*>(account_.allocate(size, Urgency::kGrowth));
  draft_.count = 0;
  racy_store(draft_.bytes, view.cells != nullptr ? size : 0);
  return is_being_copied();
}

void TTreeGuide::extend_draft(const NodeHead* root, size_t most) {
  assert(draft_latch_.is_held() && is_being_copied());
  const size_t room = draft_.view.leaf_cells - kLookAhead - draft_.count;
  Copier copier(draft_, std::min(most, room));
  copier.visit(root, 0);
  if (room <= most || !copier.has_stopped()) publish_draft();
}

void TTreeGuide::publish_draft() {
  const View& view = draft_.view;
  const size_t count = draft_.count;
  assert(count + kLookAhead <= view.leaf_cells);
  std::fill(view.leaves() + count, view.leaves() + view.leaf_cells, UINT64_MAX);
  for (size_t cell = view.inner_cells; cell-- > 0;) {
    const size_t child = (cell + 1) * kPrefixesPerLine;
    view.cells[cell] = child < view.inner_cells + view.leaf_cells ? view.cells[child] : UINT64_MAX;
  }

  latch_.lock();
  uint64_t* const replaced = std::exchange(view_, view).cells;
  least_ = view.leaves()[0];
  racy_store(greatest_, count >= kMinNodes ? view.leaves()[count - 1] : 0);
  racy_store(bytes_, draft_.bytes);
  latch_.unlock();
  racy_store<size_t>(draft_.bytes, 0);
  if (replaced != nullptr) account_.release(replaced);
}

}  // namespace mmrel
