// Holds what the short path keeps in a backend to mmrel.short_path_memory.
//
// When the budget is used up, a new item displaces only items that have not been used for a long
// time. So a backend that cycles through more statements than fit keeps a steady share of them.
#pragma once

// clang-format off
#include <boost/intrusive/list.hpp>
// clang-format on

#include "mmrel/pg/server.h"

namespace mmrel {

using UnlinkingHook =
    boost::intrusive::list_member_hook<boost::intrusive::link_mode<boost::intrusive::auto_unlink>>;

// A list whose members can leave it without access to the list.
template <typename T, UnlinkingHook T::*kHook>
using UnlinkingList =
    boost::intrusive::list<T, boost::intrusive::member_hook<T, UnlinkingHook, kHook>,
                           boost::intrusive::constant_time_size<false>>;

// The budget's entry for a memory context, which must contain the entry. While the entry is idle,
// the context counts against the budget, and another entry's `rest` may delete it.
class BudgetEntry {
 public:
  explicit BudgetEntry(MemoryContext memory) : memory_(memory) {
    MemoryContextRegisterResetCallback(memory, &on_deletion_);
  }
  BudgetEntry(const BudgetEntry&) = delete;
  BudgetEntry& operator=(const BudgetEntry&) = delete;

  // Makes the entry idle. False if there is no room, and the caller must then free the memory.
  [[nodiscard]] bool rest();
  // Ends the entry's idleness, if any.
  void wake();
  // Notes a use of an entry that stays idle, because no other can come to rest during that use.
  void touch();

  UnlinkingHook in_idle_list;

 private:
  MemoryContext memory_;
  MemoryContextCallback on_deletion_ = {
      [](void* entry) { static_cast<BudgetEntry*>(entry)->wake(); }, this, nullptr};
  size_t bytes_ = 0;
  uint64_t idle_since_ = 0;
};

}  // namespace mmrel
