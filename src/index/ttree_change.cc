// The T Tree's write side: inserting and erasing entries, and adding and removing nodes.
#include <algorithm>
#include <boost/intrusive/avltree_algorithms.hpp>
#include <cassert>
#include <limits>
#include <mutex>

#include "mmrel/index/ttree.h"

namespace mmrel {
namespace {

// A built node leaves a little room, so that the first insertions do not split every node.
constexpr size_t kBuildFill = kNodeCapacity - kNodeCapacity / 16;
constexpr size_t kMergeFill = kNodeCapacity * 3 / 4;
constexpr size_t kCacheLine = 64;
// A transaction's predicate locks on pages are limited in number, so a LockPage covers about as
// many keys as a btree's page.
constexpr size_t kNodesPerPage = 5;

struct HeadTraits {
  using node = NodeHead;
  using node_ptr = NodeHead*;
  using const_node_ptr = const NodeHead*;
  using balance = int8_t;

  static node_ptr get_parent(const_node_ptr head) { return head->node->parent; }
  static void set_parent(node_ptr head, node_ptr to) { racy_store(head->node->parent, to); }
  static node_ptr get_left(const_node_ptr head) { return head->children[0]; }
  static void set_left(node_ptr head, node_ptr to) { link(head->children[0], to); }
  static node_ptr get_right(const_node_ptr head) { return head->children[1]; }
  static void set_right(node_ptr head, node_ptr to) { link(head->children[1], to); }
  static balance get_balance(const_node_ptr head) { return head->node->balance; }
  static void set_balance(node_ptr head, balance to) { head->node->balance = to; }
  static balance negative() { return -1; }
  static balance zero() { return 0; }
  static balance positive() { return 1; }

  // A release store, so that a reader that follows the link finds the head initialized.
  static void link(node_ptr& field, node_ptr to) {
    std::atomic_ref(field).store(to, std::memory_order_release);
  }
};

using Balancing = boost::intrusive::avltree_algorithms<HeadTraits>;

void set_count(TNode& node, size_t count) {
  assert(node.latch.is_held() && count <= kNodeCapacity);
  std::fill(node.body->prefixes + count, node.body->prefixes + std::max<size_t>(count, node.count),
            UINT64_MAX);
  racy_store(node.count, static_cast<uint32_t>(count));
  if (count > 0 && node.head->least_prefix != node.body->prefixes[0]) {
    racy_store(node.head->least_prefix, node.body->prefixes[0]);
  }
}

void insert_into(TNode& node, size_t index, Entry entry) {
  const size_t count = node.count;
  assert(index <= count && count < kNodeCapacity);
  std::copy_backward(node.body->prefixes + index, node.body->prefixes + count,
                     node.body->prefixes + count + 1);
  std::copy_backward(node.body->refs + index, node.body->refs + count, node.body->refs + count + 1);
  node.body->prefixes[index] = entry.prefix;
  node.body->refs[index] = entry.ref;
  racy_store(node.count, node.count + 1);
  if (index == 0) racy_store(node.head->least_prefix, entry.prefix);
}

// Moves the entries of `from`, starting at `index`, to the end of `to`.
void move_entries(TNode& from, size_t index, TNode& to) {
  assert(index <= from.count && to.count + from.count - index <= kNodeCapacity);
  std::copy(from.body->prefixes + index, from.body->prefixes + from.count,
            to.body->prefixes + to.count);
  std::copy(from.body->refs + index, from.body->refs + from.count, to.body->refs + to.count);
  set_count(to, to.count + from.count - index);
  set_count(from, index);
}

bool erase_chosen(TNode& node, EntryFilter& filter) {
  assert(node.latch.is_held() && node.in_use);
  node.block->note_access();
  const uint64_t chosen = filter.choose({node.body->refs, node.count});
  if (chosen == 0) return false;
  size_t kept = 0;
  for (size_t index = 0; index < node.count; index++) {
    if (((chosen >> index) & 1) != 0) continue;
    node.body->prefixes[kept] = node.body->prefixes[index];
    node.body->refs[kept++] = node.body->refs[index];
  }
  set_count(node, kept);
  return true;
}

}  // namespace

struct TTree::LatchedNode {
  TNode* node;
  bool changed;

  void unlock() const { changed ? node->latch.unlock() : node->latch.unlock_unchanged(); }
};

// Stored at the end of each chunk, to link it to the chunk that was allocated before.
struct TTree::Chunk {
  Chunk* older;
  void* block;
};

TTree::TTree(Account& account, KeyMoveCallback key_move_callback)
    : account_(account), key_move_callback_(key_move_callback), guide_(account), bodies_(account) {
  anchor_.node = &anchor_node_;
  Balancing::init_header(&anchor_);
  first_ = add_node_after(nullptr, 0, Urgency::kEssential);
  if (first_ == nullptr) return;
  first_->page_sharers = 1;
  first_->latch.unlock();
}

TTree::~TTree() {
  while (chunks_ != nullptr) {
    const Chunk chunk = *chunks_;
    account_.release(chunk.block);
    chunks_ = chunk.older;
  }
}

// A full node splits. Lehman passes the overflow to a leaf instead, which fills nodes better but
// changes two distant nodes on most insertions.
Insertion TTree::insert(const Position& gate, const Position& at, Entry entry, Urgency urgency) {
  TNode& node = *at.node;
  const bool gate_apart = gate.node != &node;
  if (!gate.node->latch.try_lock(gate.version)) return Insertion::kStale;
  if (gate_apart ? !node.latch.try_lock(at.version) : at.version != gate.version) {
    gate.node->latch.unlock_unchanged();
    return Insertion::kStale;
  }

  assert(node.in_use && at.count == node.count && at.index <= at.count);
  assert(at.index > 0 || &node == first_);
  Insertion result = Insertion::kDone;
  const bool splits = node.count == kNodeCapacity;
  if (!splits) {
    insert_into(node, at.index, entry);
  } else {
    // Split off only the new entry at the tree's end, so that ascending keys leave full nodes.
    const bool at_very_end = at.index == kNodeCapacity && node.next == nullptr;
    const size_t kept = at_very_end ? kNodeCapacity : kNodeCapacity / 2;
    TNode* right =
        add_node_after(&node, at_very_end ? entry.prefix : node.body->prefixes[kept], urgency);
    if (right == nullptr) {
      result = Insertion::kNoMemory;
    } else {
      choose_page(node, *right, at_very_end ? node.page_sharers + 1 : node.page_sharers * 2);
      key_move_callback_(node.page, right->page);
      guide_.note_split(node);
      move_entries(node, kept, *right);
      if (at_very_end || at.index > kept) {
        insert_into(*right, at.index - kept, entry);
      } else {
        insert_into(node, at.index, entry);
      }
      right->latch.unlock();
    }
  }
  node.latch.unlock();
  if (gate_apart) gate.node->latch.unlock();
  if (splits) refresh_guide();
  return result;
}

// The latch is for the evictor, which may move the node's body.
bool TTree::append(std::span<const Entry> entries, Urgency urgency) {
  TNode* node = last_;
  node->latch.lock();
  for (const Entry entry : entries) {
    assert(node->count == 0 || node->body->prefixes[node->count - 1] <= entry.prefix);
    if (node->count >= kBuildFill) {
      TNode* right = add_node_after(node, entry.prefix, urgency);
      if (right != nullptr) choose_page(*node, *right, node->page_sharers + 1);
      std::exchange(node, right)->latch.unlock();
      if (node == nullptr) return false;
    }
    insert_into(*node, node->count, entry);
  }
  node->latch.unlock();
  return true;
}

Insertion TTree::refill(const Position& at, std::span<const Entry> entries, Urgency urgency) {
  TNode& node = *at.node;
  if (!node.latch.try_lock(at.version)) return Insertion::kStale;
  assert(node.in_use && !entries.empty() && entries.size() >= node.count);
  const size_t count = (entries.size() + kBuildFill - 1) / kBuildFill;
  const auto start_of = [&](size_t number) { return entries.size() * number / count; };

  TNode* last = &node;
  for (size_t added = 1; added < count; added++) {
    TNode* right = add_node_after(last, entries[start_of(added)].prefix, urgency);
    if (right == nullptr) {
      while (--added > 0) merge(node, *node.next);
      node.latch.unlock();
      return Insertion::kNoMemory;
    }
    choose_page(*last, *right, last->page_sharers + 1);
    last = right;
  }

  TNode* target = &node;
  for (size_t number = 0; number < count; number++) {
    const auto share = entries.subspan(start_of(number), start_of(number + 1) - start_of(number));
    std::ranges::transform(share, target->body->prefixes, &Entry::prefix);
    std::ranges::transform(share, target->body->refs, &Entry::ref);
    set_count(*target, share.size());
    std::exchange(target, target->next)->latch.unlock();
  }
  guide_.note_change();
  return Insertion::kDone;
}

void TTree::finish_appending() {
  if (guide_.bytes() > 0 || guide_.outdated(node_count())) {
    guide_.copy(racy_load(anchor_node_.parent), node_count());
  }
}

void TTree::refresh_guide() {
  assert(!lock_order::holds_any_from(LockRank::kTreeNode));
  if (guide_.outdated(node_count())) guide_.copy_step(racy_load(anchor_node_.parent), node_count());
}

void TTree::erase_all(EntryFilter& filter) {
  first_->latch.lock();
  erase_from(*first_, std::numeric_limits<size_t>::max(), filter).unlock();
  if (guide_.outdated(node_count())) guide_.copy(racy_load(anchor_node_.parent), node_count());
}

// Only a merge moves the place, and it needs the latch of the place's node. Erasing may leave much
// of the guide wrong, so the steps go on until that is up to date.
bool TTree::erase_step(EntryFilter& filter) {
  TNode* start = nullptr;
  for (;; start->latch.unlock_unchanged()) {
    TNode* const place = erased_through_;
    start = place != nullptr ? place : first_;
    start->latch.lock();
    if (erased_through_ == place) break;
  }
  const LatchedNode last = erase_from(*start, kEntriesPerEraseStep / kNodeCapacity, filter);
  const bool is_erased = last.node->next == nullptr && !guide_.outdated(node_count());
  erased_through_ = last.node;
  last.unlock();
  refresh_guide();
  if (!is_erased || !bodies_.compact_step()) return false;
  erased_through_ = nullptr;
  return true;
}

// A node that loses its last entry is merged into the one to its left, so start there.
void TTree::erase_near(TNode* node, EntryFilter& filter) {
  TNode* previous = racy_load(node->previous);
  TNode& start = previous != nullptr ? *previous : *node;
  start.latch.lock();
  if (!start.in_use) return start.latch.unlock_unchanged();
  erase_from(start, previous != nullptr ? 2 : 1, filter).unlock();
  refresh_guide();
}

// Latches hand over hand. Entries move between two nodes only under both latches, so none is
// missed.
TTree::LatchedNode TTree::erase_from(TNode& start, size_t node_budget, EntryFilter& filter) {
  assert(start.latch.is_held() && start.in_use);
  // The start node is filtered only if it is the first. Any other could become empty, and there is
  // no latched node to its left to merge it into.
  TNode* left = &start;
  bool left_changed = left == first_ && erase_chosen(*left, filter);

  for (size_t seen = 1; left->next != nullptr && (seen < node_budget || left->count == 0); seen++) {
    TNode* right = left->next;
    right->latch.lock();
    assert(right->in_use && right->count > 0);
    const KeyRef least = right->body->refs[0];
    const bool right_changed = erase_chosen(*right, filter);
    const bool small = left->count + right->count <= kMergeFill && (left_changed || right_changed);
    const bool merges = small || left->count == 0 || right->count == 0;
    // The keys between two nodes belong to the left one.
    if (merges || right->body->refs[0] != least) {
      key_move_callback_(right->page, left->page);
      guide_.note_change();
    }
    if (merges) {
      merge(*left, *right);
      left_changed = true;
    } else {
      LatchedNode{left, left_changed}.unlock();
      left = right;
      left_changed = right_changed;
    }
  }
  return {left, left_changed};
}

TNode* TTree::add_node_after(TNode* left, uint64_t least_prefix, Urgency urgency) {
  const std::lock_guard guard(shape_latch_);
  TNode* node = free_nodes_;
  if (node != nullptr) {
    free_nodes_ = node->next;
  } else {
    void* head = take(heads_, sizeof(NodeHead), urgency);
    if (head == nullptr) return nullptr;
    void* control = take(nodes_, sizeof(TNode), urgency);
    if (control == nullptr) {
      heads_.next -= sizeof(NodeHead);
      return nullptr;
    }
    node = new (control) TNode;
    node->head = new (head) NodeHead{0, {}, node};
    // If it gets no body it joins the free nodes, which a stale reader may step into.
    node->body = left != nullptr ? left->body : nullptr;
    node->block = left != nullptr ? left->block : nullptr;
  }

  // This wait is the exception in memory/lock_order.h, so it avoids lock(), which checks the order.
  while (!node->latch.try_lock(node->latch.read_begin())) {
  }
  assert(!node->in_use && node->count == 0);
  if (!bodies_.give(*node, left, urgency)) {
    racy_store(node->next, std::exchange(free_nodes_, node));
    node->latch.unlock();
    return nullptr;
  }
  racy_store(node->in_use, true);
  racy_store(node->head->least_prefix, least_prefix);
  TNode* right = left != nullptr ? left->next : nullptr;
  racy_store(node->previous, left);
  racy_store(node->next, right);
  std::atomic_thread_fence(std::memory_order_release);
  if (left != nullptr) racy_store(left->next, node);
  if (right != nullptr) {
    racy_store(right->previous, node);
    Balancing::insert_before(&anchor_, right->head, node->head);
  } else {
    last_ = node;
    Balancing::push_back(&anchor_, node->head);
  }
  node_count_++;
  guide_.note_change();
  return node;
}

// The new node `right` shares the page of `left`, unless that page would have too many sharers.
void TTree::choose_page(TNode& left, TNode& right, size_t sharers) {
  assert(right.latch.is_held() && left.next == &right);
  const bool shares = sharers <= kNodesPerPage;
  racy_store(right.page, shares ? left.page : LockPage{++last_page_});
  right.page_sharers = shares ? static_cast<uint8_t>(sharers) : 1;
  if (shares) left.page_sharers = right.page_sharers;
}

// Moves the entries of `right` into `left`, frees `right` and releases its latch.
void TTree::merge(TNode& left, TNode& right) {
  assert(left.latch.is_held() && right.latch.is_held());
  assert(left.next == &right && right.in_use);
  move_entries(right, 0, left);
  const std::lock_guard guard(shape_latch_);
  racy_store(left.next, right.next);
  racy_store(right.next != nullptr ? right.next->previous : last_, &left);
  Balancing::erase(&anchor_, right.head);
  // Keep erase_step's place on a node of the list, and before all that it has yet to offer.
  TNode* place = erased_through_;
  if (place == &left || place == &right)
    erased_through_.compare_exchange_strong(place, place == &left ? left.previous : &left);

  racy_store(right.in_use, false);
  bodies_.take_back(right);
  racy_store(right.next, free_nodes_);
  free_nodes_ = &right;
  node_count_--;
  right.latch.unlock();
}

void* TTree::take(ChunkPool& pool, size_t size, Urgency urgency) {
  assert(shape_latch_.is_held());
  if (static_cast<size_t>(pool.end - pool.next) < size) {
    const size_t least = std::bit_ceil(std::max(size + sizeof(Chunk), kCacheLine));
    const size_t chunk_size = std::clamp(pool.chunk_size * 2, least, kFrameSize);
    auto* block = static_cast<std::byte*>(account_.allocate(chunk_size, urgency));
    if (block == nullptr) return nullptr;
    pool = {block, block + chunk_size - sizeof(Chunk), chunk_size};
    chunks_ = new (pool.end) Chunk{chunks_, block};
    bytes_ += chunk_size;
  }
  return std::exchange(pool.next, pool.next + size);
}

const char* TTree::verify() {
  uint64_t floor = 0;
  const char* fault = nullptr;
  TNode* node = first_;
  for (node->latch.lock(); node != nullptr;) {
    node->block->note_access();
    const uint64_t* begin = node->body->prefixes;
    if (!node->in_use || node->count > kNodeCapacity) {
      fault = "a node in the list is not in use";
    } else if (node->count == 0) {
      if (node != first_ || node->next != nullptr) fault = "a node is empty";
    } else if (begin[0] < floor || !std::is_sorted(begin, begin + kNodeCapacity) ||
               (node->count < kNodeCapacity && begin[node->count] != UINT64_MAX)) {
      fault = "its prefixes are out of order";
    } else if (node->head->least_prefix != begin[0]) {
      fault = "a node's head disagrees with its entries";
    } else {
      floor = begin[node->count - 1];
    }

    TNode* next = fault == nullptr ? node->next : nullptr;
    if (next != nullptr) next->latch.lock();
    if (next != nullptr && next->previous != node) fault = "its list is broken";
    node->latch.unlock_unchanged();
    node = next;
  }
  if (fault != nullptr) return fault;

  const std::lock_guard guard(shape_latch_);
  const TNode* expected = first_;
  int height = 0;
  fault = verify_shape(anchor_node_.parent, expected, height);
  return fault == nullptr && expected != nullptr ? "a node is missing from the tree" : fault;
}

const char* TTree::verify_shape(const NodeHead* head, const TNode*& expected, int& height) const {
  assert(shape_latch_.is_held());
  if (head == nullptr) return nullptr;
  int left = 0;
  int right = 0;
  if (const char* fault = verify_shape(head->children[0], expected, left)) return fault;
  if (head->node != expected) return "the tree and the list disagree";
  expected = expected->next;
  if (const char* fault = verify_shape(head->children[1], expected, right)) return fault;
  height = std::max(left, right) + 1;
  return right - left == head->node->balance ? nullptr : "it is out of balance";
}

}  // namespace mmrel
