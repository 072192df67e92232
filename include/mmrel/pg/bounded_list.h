// A list that never allocates. If an item does not fit, the list is marked as incomplete.
#pragma once

#include <boost/container/static_vector.hpp>

namespace mmrel {

template <typename T, size_t kCapacity>
struct BoundedList {
  void add(T item) {
    is_complete = is_complete && items.size() < kCapacity;
    if (is_complete) items.push_back(item);
  }
  void clear() {
    items.clear();
    is_complete = true;
  }

  boost::container::static_vector<T, kCapacity> items;
  bool is_complete = true;
};

}  // namespace mmrel
