#include "mmrel/index/ttree_bodies.h"

#include <algorithm>
#include <cassert>
#include <mutex>

namespace mmrel {
namespace {

constexpr size_t kBlocksPerStep = 8;

size_t size_of_block(size_t capacity) { return sizeof(BodyBlock) + capacity * sizeof(void*); }

}  // namespace

TTreeBodies::~TTreeBodies() {
  for (BodyBlock* block = newest_; block != nullptr;) {
    if (block->bodies != nullptr) account_.release(block->bodies);
    account_.release(std::exchange(block, block->older));
  }
}

bool TTreeBodies::give(TNode& node, const TNode* neighbour, Urgency urgency) {
  assert(node.latch.is_held());
  {
    const std::lock_guard guard(latch_);
    BodyBlock* block = neighbour != nullptr ? neighbour->block : nullptr;
    if (block == nullptr || block->is_closed || block->used == block->capacity) block = find_room();
    if (block == nullptr && (block = add_bodies(urgency)) == nullptr) return false;
    racy_store(node.body, assign(*block, node));
    racy_store(node.block, block);
    used_++;
  }
  std::ranges::fill(node.body->prefixes, UINT64_MAX);
  return true;
}

void TTreeBodies::take_back(TNode& node) {
  assert(node.latch.is_held());
  const std::lock_guard guard(latch_);
  unassign(*node.block, node.body);
  used_--;
}

BodyBlock* TTreeBodies::find_room() {
  assert(latch_.is_held());
  while (BodyBlock* block = listed_) {
    if (block->bodies != nullptr && !block->is_closed && block->used < block->capacity) break;
    listed_ = block->next_listed;
    block->is_listed = block->bodies == nullptr;
    if (block->is_listed) block->next_listed = std::exchange(vacant_, block);
  }
  return listed_;
}

// Blocks double in size with the tree.
BodyBlock* TTreeBodies::add_bodies(Urgency urgency) {
  assert(latch_.is_held() && listed_ == nullptr);
  if (vacant_ == nullptr) {
    const size_t capacity = std::bit_floor(std::clamp<size_t>(used_, 1, BodyBlock::kMaxBodies));
    void* memory = account_.allocate(size_of_block(capacity), urgency);
    if (memory == nullptr) return nullptr;
    vacant_ = new (memory) BodyBlock(account_, capacity, newest_);
    std::fill_n(vacant_->owners(), capacity, nullptr);
    vacant_->is_listed = true;
    newest_ = vacant_;
    racy_store(bytes_, bytes_ + Arena::block_size(size_of_block(capacity)));
  }
  void* bodies = account_.allocate(vacant_->bytes(), urgency, Pool::kMovable);
  if (bodies == nullptr) return nullptr;
  BodyBlock& block = *std::exchange(vacant_, vacant_->next_listed);
  racy_store(block.bodies, static_cast<NodeBody*>(bodies));
  block.residence.set_tier(account_.arena().tier_of(bodies));
  block.next_listed = nullptr;
  capacity_ += block.capacity;
  racy_store(bytes_, bytes_ + block.bytes());
  return listed_ = &block;
}

NodeBody* TTreeBodies::assign(BodyBlock& block, TNode& node) {
  assert(!block.is_closed && block.used < block.capacity);
  TNode** owner = std::find(block.owners(), block.owners() + block.capacity, nullptr);
  racy_store(*owner, &node);
  racy_store(block.used, static_cast<uint8_t>(block.used + 1));
  return block.bodies + (owner - block.owners());
}

// While a block moves, a body may be in its copy already. Both are aligned to their size.
void TTreeBodies::unassign(BodyBlock& block, const NodeBody* body) {
  assert(latch_.is_held() && block.used > 0);
  const size_t index = reinterpret_cast<uintptr_t>(body) / sizeof(NodeBody) % block.capacity;
  racy_store<TNode*>(block.owners()[index], nullptr);
  racy_store(block.used, static_cast<uint8_t>(block.used - 1));
  if (!block.is_closed) list(block);
}

// Frees the block's bodies if none is in use.
void TTreeBodies::list(BodyBlock& block) {
  assert(latch_.is_held() && !block.is_closed);
  if (block.used == 0) {
    account_.release(block.bodies);
    racy_store<NodeBody*>(block.bodies, nullptr);
    block.residence.set_tier(Tier::kMemory);
    block.residence.set_heat(0);
    capacity_ -= block.capacity;
    racy_store(bytes_, bytes_ - block.bytes());
  }
  if (block.used < block.capacity && !std::exchange(block.is_listed, true))
    block.next_listed = std::exchange(listed_, &block);
}

bool TTreeBodies::close(BodyBlock& block) {
  const std::lock_guard guard(latch_);
  return block.bodies != nullptr && !std::exchange(block.is_closed, true);
}

void TTreeBodies::reopen(BodyBlock& block) {
  const std::lock_guard guard(latch_);
  block.is_closed = false;
  list(block);
}

// A closed block only loses owners, and each under its own latch.
template <typename Visit>
void TTreeBodies::for_each_owner(BodyBlock& block, Visit visit) {
  for (size_t index = 0; index < block.capacity; index++) {
    TNode* node = racy_load(block.owners()[index]);
    if (node == nullptr) continue;
    const std::lock_guard guard(node->latch);
    if (racy_load(block.owners()[index]) == node && !visit(*node, index)) return;
  }
}

void TTreeBodies::offer_to(Mover& mover) {
  for (BodyBlock* block = newest_; block != nullptr; block = block->older) {
    const NodeBody* bodies = racy_load(block->bodies);
    if (bodies == nullptr) continue;
    const std::optional<Tier> tier = mover.choose({block->residence, bodies, block->bytes(), 0});
    if (!tier || !close(*block)) continue;
    move(*block, *tier, mover);
    reopen(*block);
  }
}

// The block is copied without a latch, since the file may be slow. A body is copied again if a
// writer has come between.
void TTreeBodies::move(BodyBlock& block, Tier tier, Mover& mover) {
  LatchVersion versions[BodyBlock::kMaxBodies] = {};
  for (size_t index = 0; index < block.capacity; index++) {
    if (const TNode* node = racy_load(block.owners()[index]))
      versions[index] = node->latch.last_version();
  }
  NodeBody* const old = block.bodies;
  auto* copy = static_cast<NodeBody*>(account_.copy_to(tier, old, block.bytes()));
  if (copy == nullptr) return;
  mover.note_copied();
  for_each_owner(block, [&](TNode& node, size_t index) {
    if (node.latch.locked_from() != versions[index]) copy[index] = old[index];
    racy_store(node.body, copy + index);
    return true;
  });
  {
    const std::lock_guard guard(latch_);
    racy_store(block.bodies, copy);
    block.residence.set_tier(tier);
  }
  account_.release(old);
  mover.note_moved(tier);
}

bool TTreeBodies::compact_step() {
  {
    const std::lock_guard guard(latch_);
    if (capacity_ - used_ < std::max(capacity_ / 8, 2 * BodyBlock::kMaxBodies)) {
      next_to_compact_ = nullptr;
      return true;
    }
  }
  BodyBlock* block = next_to_compact_ != nullptr ? next_to_compact_ : newest_.load();
  for (size_t emptied = 0; block != nullptr && emptied < kBlocksPerStep; block = block->older) {
    if (racy_load(block->used) > block->capacity * 3 / 4 || !close(*block)) continue;
    empty_into_others(*block);
    reopen(*block);
    emptied++;
  }
  next_to_compact_ = block;
  return block == nullptr;
}

void TTreeBodies::empty_into_others(BodyBlock& block) {
  block.note_access();
  for_each_owner(block, [&](TNode& node, size_t /*index*/) {
    const std::lock_guard guard(latch_);
    BodyBlock* other = find_room();
    if (other == nullptr) return false;
    other->note_access();
    NodeBody* body = assign(*other, node);
    *body = *node.body;
    unassign(block, node.body);
    racy_store(node.body, body);
    racy_store(node.block, other);
    return true;
  });
}

}  // namespace mmrel
