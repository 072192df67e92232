#include "mmrel/short/budget.h"

#include "mmrel/pg/settings.h"

namespace mmrel {
namespace {

// Time is counted in uses of any entry.
constexpr uint64_t kLongIdleTime = 10'000;
// No single item may take more than this share of the budget.
constexpr size_t kLeastItems = 8;

uint64_t current_time = 0;
size_t idle_bytes = 0;

// The longest idle entry comes first. The list is never destroyed, like its members.
auto& idle_entries() {
  static auto* const entries =
      make_in<UnlinkingList<BudgetEntry, &BudgetEntry::in_idle_list>>(TopMemoryContext);
  return *entries;
}

}  // namespace

bool BudgetEntry::rest() {
  wake();
  const size_t budget = static_cast<size_t>(settings().short_path_kilobytes) * 1024;
  bytes_ = MemoryContextMemAllocated(memory_, true);
  idle_since_ = ++current_time;
  const bool may_fit = bytes_ <= budget / kLeastItems;
  auto& entries = idle_entries();
  // The idle entries alone exceed the budget only after it has been lowered.
  while (idle_bytes > budget || (may_fit && idle_bytes + bytes_ > budget &&
                                 current_time - entries.front().idle_since_ > kLongIdleTime)) {
    MemoryContextDelete(entries.front().memory_);
  }
  if (!may_fit || idle_bytes + bytes_ > budget) return false;
  idle_bytes += bytes_;
  entries.push_back(*this);
  return true;
}

void BudgetEntry::touch() {
  assert(in_idle_list.is_linked());
  idle_since_ = ++current_time;
  in_idle_list.unlink();
  idle_entries().push_back(*this);
}

void BudgetEntry::wake() {
  if (!in_idle_list.is_linked()) return;
  in_idle_list.unlink();
  idle_bytes -= bytes_;
}

}  // namespace mmrel
