#include "mmrel/log/load_plans.h"

#include <cassert>

namespace mmrel {

LoadPlans* LoadPlans::create(Account& account, const Directory& directory, const Sorter* sorter) {
  assert(sorter == nullptr || sorter->size() <= directory.size());
  const auto unsorted_of = [&](size_t partition) {
    const Sorter::Sorted* sorted = sorter != nullptr ? sorter->find(partition) : nullptr;
    return sorted != nullptr ? sorted->bin.bytes() : Bytes();
  };
  size_t extent_count = 0;
  size_t byte_count = 0;
  for (size_t partition = 0; partition < directory.size(); partition++) {
    extent_count += directory[partition].extents.size();
    byte_count += unsorted_of(partition).size();
  }

  void* block = account.allocate(sizeof(LoadPlans) + directory.size() * sizeof(LoadPlan) +
                                     extent_count * sizeof(Extent) + byte_count,
                                 Urgency::kEssential);
  if (block == nullptr) return nullptr;
  auto* load_plans = new (block) LoadPlans;
  load_plans->size_ = directory.size();
  auto* list = reinterpret_cast<LoadPlan*>(load_plans + 1);
  auto* extents = reinterpret_cast<Extent*>(list + directory.size());
  auto* bytes = reinterpret_cast<std::byte*>(extents + extent_count);

  for (size_t partition = 0; partition < directory.size(); partition++) {
    const DirectoryEntry& entry = directory[partition];
    const Bytes unsorted = unsorted_of(partition);
    new (list + partition)
        LoadPlan{{extents, entry.extents.size()}, {bytes, unsorted.size()}, entry.rows};
    extents = std::copy(entry.extents.begin(), entry.extents.end(), extents);
    bytes = std::copy(unsorted.begin(), unsorted.end(), bytes);
  }
  return load_plans;
}

}  // namespace mmrel
