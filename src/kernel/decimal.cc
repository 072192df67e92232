#include "mmrel/kernel/decimal.h"

#include <algorithm>
#include <cassert>

namespace mmrel {
namespace {

// Returns whether the operation fails.
template <Operation kOperation>
bool operate(int64_t& left, int64_t right) {
  if constexpr (kOperation == Operation::kAdd) return __builtin_add_overflow(left, right, &left);
  if constexpr (kOperation == Operation::kSubtract) {
    return __builtin_sub_overflow(left, right, &left);
  }
  if constexpr (kOperation == Operation::kMultiply) {
    return __builtin_mul_overflow(left, right, &left);
  }
  if (right == 0 || (right == -1 && left == INT64_MIN)) return true;
  left = kOperation == Operation::kDivide ? left / right : left % right;
  return false;
}

// As in SQL, a product's scale is the sum of its factors' scales, and a sum has the larger scale.
template <Operation kOperation>
bool operate_at_scales(int64_t& left, uint8_t& scale, int64_t right, int right_scale) {
  bool failed = false;
  if constexpr (kOperation == Operation::kMultiply) {
    scale = static_cast<uint8_t>(scale + right_scale);
    failed = scale > Decimal::kLargestScale;
  } else if (scale < right_scale) {
    failed = __builtin_mul_overflow(left, power_of_ten(right_scale - scale), &left);
    scale = static_cast<uint8_t>(right_scale);
  } else {
    failed = __builtin_mul_overflow(right, power_of_ten(scale - right_scale), &right);
  }
  return operate<kOperation>(left, right) || failed;
}

template <Operation kOperation>
bool apply_to_all(Decimals& left, const Decimals& right, size_t count) {
  assert(count <= kBatchSize);
  assert((kOperation != Operation::kDivide && kOperation != Operation::kRemainder) ||
         (!left.has_fractions && !right.has_fractions));
  bool failed = false;
  if (!left.has_nulls && !right.has_nulls && !left.has_fractions && !right.has_fractions) {
    for (size_t at = 0; at < count; at++) {
      failed |= operate<kOperation>(left.units[at], right.units[at]);
    }
    return !failed;
  }

  if (!left.has_fractions) std::fill_n(left.scales, count, 0);
  left.has_fractions |= right.has_fractions;
  left.has_nulls |= right.has_nulls;
  for (size_t at = 0; at < count; at++) {
    left.nulls[at] |= right.nulls[at];
    if (left.nulls[at]) {
      left.units[at] = left.scales[at] = 0;
    } else {
      failed |= operate_at_scales<kOperation>(left.units[at], left.scales[at], right.units[at],
                                              right.has_fractions ? right.scales[at] : 0);
    }
  }
  return !failed;
}

}  // namespace

bool apply(Operation operation, Decimals& left, const Decimals& right, size_t count) {
  switch (operation) {
    case Operation::kAdd:
      return apply_to_all<Operation::kAdd>(left, right, count);
    case Operation::kSubtract:
      return apply_to_all<Operation::kSubtract>(left, right, count);
    case Operation::kMultiply:
      return apply_to_all<Operation::kMultiply>(left, right, count);
    case Operation::kDivide:
      return apply_to_all<Operation::kDivide>(left, right, count);
    default:
      return apply_to_all<Operation::kRemainder>(left, right, count);
  }
}

bool fit_in(const Decimals& numbers, size_t count, size_t bytes) {
  assert(count <= kBatchSize && bytes > 0 && bytes <= sizeof(int64_t));
  if (bytes == sizeof(int64_t)) return true;
  const uint64_t half = uint64_t{1} << (8 * bytes - 1);
  uint64_t bits = 0;
  for (size_t at = 0; at < count; at++) bits |= static_cast<uint64_t>(numbers.units[at]) + half;
  return bits < 2 * half;
}

}  // namespace mmrel
