// The sizes of arrays, and the containment of arrays of integers or strings.
#include "mmrel/query/kernels/array_reader.h"

namespace mmrel {
namespace {

std::optional<int> cardinality_of(Bytes bytes) {
  const ArrayReader array(bytes);
  return only_if(array.is_plain(), array.size());
}

std::optional<MaybeNull> length_of_array(Bytes bytes, int32 dimension) {
  const ArrayReader array(bytes);
  return only_if(array.is_plain(),
                 dimension == 1 && array.size() > 0 ? not_null(array.size()) : MaybeNull());
}

struct PreparedElements {
  explicit PreparedElements(const KernelCall& call)
      : compares_bytes(OidIsValid(call.collation) &&
                       get_collation_isdeterministic(call.collation)) {}

  bool can_compare(const ArrayReader& array) const {
    return array.is_plain() && (array.has_integers() || (array.has_strings() && compares_bytes));
  }

  bool compares_bytes;
};

enum class Containment : uint8_t { kContains, kIsContained, kOverlaps };

void test_containment(KernelCall& call) {
  const auto& elements = call.prepared<PreparedElements>();
  const auto wanted = static_cast<Containment>(call.parameter);
  for_each_row(call, [&](Bytes left, Bytes right) -> std::optional<bool> {
    const ArrayReader whole(wanted == Containment::kIsContained ? right : left);
    const ArrayReader part(wanted == Containment::kIsContained ? left : right);
    if (!elements.can_compare(whole) || !elements.can_compare(part)) return std::nullopt;
    const bool overlaps = wanted == Containment::kOverlaps;
    return part.any([&](Bytes element) { return whole.contains(element) == overlaps; }) == overlaps;
  });
}

}  // namespace

std::span<const Kernel> array_kernels() {
  static constexpr Kernel kKernels[] = {
      {F_CARDINALITY, each<cardinality_of>, Kernel::kNeverFails},
      {F_ARRAY_LENGTH, each<length_of_array>, Kernel::kNeverFails},
      {F_ARRAYCONTAINS, test_containment, 0, static_cast<int>(Containment::kContains)},
      {F_ARRAYCONTAINED, test_containment, 0, static_cast<int>(Containment::kIsContained)},
      {F_ARRAYOVERLAP, test_containment, 0, static_cast<int>(Containment::kOverlaps)},
  };
  return kKernels;
}

}  // namespace mmrel
