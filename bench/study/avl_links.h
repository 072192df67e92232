// The balanced binary tree under the thesis's trees. Boost does the rotations, and each tree does
// its own descent.
#pragma once

#include <boost/intrusive/avl_set.hpp>

namespace study {

using AvlHook =
    boost::intrusive::avl_set_base_hook<boost::intrusive::link_mode<boost::intrusive::normal_link>,
                                        boost::intrusive::optimize_size<true>>;

template <typename Node>
class AvlLinks {
 public:
  // Each is null if there is none.
  Node* root() const { return node_of(Traits::get_parent(tree_.end().pointed_node())); }
  static Node* left(const Node* node) { return node_of(Traits::get_left(node)); }
  static Node* right(const Node* node) { return node_of(Traits::get_right(node)); }
  Node* next(Node* node) const {
    const auto after = std::next(Tree::s_iterator_to(*node));
    return after == tree_.end() ? nullptr : &*after;
  }

  // The node must not be the first.
  static Node* previous(Node* node) { return &*std::prev(Tree::s_iterator_to(*node)); }

  // A null `successor` stands for the end.
  void insert_before(Node* successor, Node* node) {
    tree_.insert_before(successor != nullptr ? tree_.iterator_to(*successor) : tree_.end(), *node);
  }

  void erase(Node* node) { tree_.erase(tree_.iterator_to(*node)); }

 private:
  using Tree = boost::intrusive::avltree<Node>;
  using Traits = typename Tree::node_traits;

  static Node* node_of(typename Traits::node_ptr links) { return static_cast<Node*>(links); }

  Tree tree_;
};

}  // namespace study
