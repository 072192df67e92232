#include "mmrel/query/kernels/kernel.h"

namespace mmrel {

std::span<const Kernel> all_kernels() {
  static std::span<const Kernel> table;
  if (!table.empty()) return table;
  auto& kernels = *make_in<Vector<Kernel>>(TopMemoryContext, memory_in(TopMemoryContext));
  for (const std::span<const Kernel> part :
       {comparison_kernels(), number_kernels(), decimal_kernels(), string_kernels(),
        pattern_kernels(), time_kernels(), calendar_kernels(), jsonb_kernels(), array_kernels()}) {
    kernels.insert(kernels.end(), part.begin(), part.end());
  }
  std::ranges::sort(kernels, {}, &Kernel::function);
  assert(std::ranges::adjacent_find(kernels, {}, &Kernel::function) == kernels.end());
  return table = {kernels.data(), kernels.size()};
}

const Kernel* kernel_of(Oid function) {
  const std::span<const Kernel> table = all_kernels();
  const auto found = std::ranges::lower_bound(table, function, {}, &Kernel::function);
  return found != table.end() && found->function == function ? &*found : nullptr;
}

}  // namespace mmrel
