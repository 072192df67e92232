// The links of a table's foreign keys, by constraint. They belong to the child table. Thread-safe.
#pragma once

#include "mmrel/kernel/links.h"
#include "mmrel/pg/server.h"

namespace mmrel {

class LinkList {
 public:
  LinkList(Account& account, const Segment& children) : account_(account), children_(children) {}
  ~LinkList();
  LinkList(const LinkList&) = delete;
  LinkList& operator=(const LinkList&) = delete;

  // find returns null if the constraint has no links, and find_or_add if memory is full.
  Links* find(Oid constraint);
  Links* find_or_add(Oid constraint);

  size_t bytes();
  // The caller's lock must keep all other backends off the relation, and it must advance the epoch.
  void drop(Oid constraint);

 private:
  struct Node {
    Node(Oid foreign_key, const Segment& children) : constraint(foreign_key), links(children) {}

    Oid constraint;
    Node* next = nullptr;
    Links links;
  };

  // The pointer to the constraint's node, or the null at the end of the list.
  Node*& place_of(Oid constraint);

  Account& account_;
  const Segment& children_;
  RankedLatch<LockRank::kLinkList> latch_;
  Node* first_ = nullptr;
};

}  // namespace mmrel
