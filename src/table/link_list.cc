#include "mmrel/table/link_list.h"

namespace mmrel {

LinkList::~LinkList() {
  while (first_ != nullptr) account_.destroy(std::exchange(first_, first_->next));
}

LinkList::Node*& LinkList::place_of(Oid constraint) {
  assert(latch_.is_held());
  Node** place = &first_;
  while (*place != nullptr && (*place)->constraint != constraint) place = &(*place)->next;
  return *place;
}

Links* LinkList::find(Oid constraint) {
  const std::lock_guard guard(latch_);
  Node* found = place_of(constraint);
  return found != nullptr ? &found->links : nullptr;
}

Links* LinkList::find_or_add(Oid constraint) {
  const std::lock_guard guard(latch_);
  Node*& place = place_of(constraint);
  if (place == nullptr) place = account_.create<Node>(Urgency::kGrowth, constraint, children_);
  return place != nullptr ? &place->links : nullptr;
}

size_t LinkList::bytes() {
  const std::lock_guard guard(latch_);
  size_t bytes = 0;
  for (const Node* each = first_; each != nullptr; each = each->next) bytes += each->links.bytes();
  return bytes;
}

void LinkList::drop(Oid constraint) {
  const std::lock_guard guard(latch_);
  Node*& place = place_of(constraint);
  if (place != nullptr) account_.destroy(std::exchange(place, place->next));
}

}  // namespace mmrel
