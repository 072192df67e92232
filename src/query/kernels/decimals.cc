// Arithmetic, comparisons and casts of numerics.
//
// Columns of decimals are worked on as 64-bit integers. What does not fit in those, such as a
// quotient, is worked out in 128 bits, from and to datums.
#include "mmrel/query/kernels/loops.h"

namespace mmrel {
namespace {

using MaybeWide = std::optional<WideDecimal>;

bool are_decimals(const KernelCall& call, size_t count) {
  return std::ranges::all_of(call.arguments.first(count),
                             [](const Column* column) { return column->form == Form::kDecimals; });
}

// Makes the result a column of decimals, with units_of(arguments) for each row. False, and nothing
// is declined, if one does not fit.
template <typename Function>
bool try_decimals(KernelCall& call, int scale, const Function& units_of) {
  if (scale > Decimal::kLargestScale) return false;
  for_each_row(call, units_of);
  if (!std::exchange(call.declined, {}).empty()) return false;
  call.result.form = Form::kDecimals;
  call.result.scale = static_cast<uint8_t>(scale);
  return true;
}

// Gives each row of the result the scale that combine(scale, scale) says it shows.
template <typename Combine>
void combine_shown_scales(KernelCall& call, const Column& a, const Column& b, Combine combine) {
  call.result.has_mixed_scales = a.has_mixed_scales || b.has_mixed_scales;
  for (const size_t row : call.result.has_mixed_scales ? call.rows : Selection()) {
    call.result.shown_scales[row] =
        static_cast<uint8_t>(combine(a.shown_scale(row), b.shown_scale(row)));
  }
}

// Calls work(row), which stores the result or returns false to decline.
template <typename Function>
void for_each_wide_row(KernelCall& call, Function work) {
  call.declined = call.rows.where(call.declined_storage, [&](size_t row) { return !work(row); });
}

template <typename Function>
void compute_wide(KernelCall& call, Function compute) {
  for_each_wide_row(call, [&](size_t row) {
    const MaybeWide a = wide_decimal_at(*call.arguments[0], row);
    const MaybeWide result = a ? compute(*a, row) : std::nullopt;
    if (result) call.result.values[row] = numeric_of(*result, call.scratch);
    return result.has_value();
  });
}

template <typename Function>
void combine_wide(KernelCall& call, Function combine) {
  compute_wide(call, [&](WideDecimal a, size_t row) {
    const MaybeWide b = wide_decimal_at(*call.arguments[1], row);
    return b ? combine(a, *b) : std::nullopt;
  });
}

// Both numbers at the finer of their scales.
std::optional<std::pair<WideDecimal, WideDecimal>> aligned(WideDecimal a, WideDecimal b) {
  const MaybeWide left = rescale(a, std::max(a.scale, b.scale));
  const MaybeWide right = rescale(b, std::max(a.scale, b.scale));
  return left && right ? std::optional(std::pair(*left, *right)) : std::nullopt;
}

// The parameter is the second operand's sign. A sum shows the finer scale of its operands.
void add_numerics(KernelCall& call) {
  const Column& a = *call.arguments[0];
  const Column& b = *call.arguments[1];
  const int sign = call.parameter;
  if (are_decimals(call, 2)) {
    const int scale = std::max(a.scale, b.scale);
    const int64_t left_factor = power_of_ten(scale - a.scale);
    const int64_t right_factor = sign * power_of_ten(scale - b.scale);
    if (try_decimals(call, scale, [=](int64_t left, int64_t right) {
          const bool overflows = __builtin_mul_overflow(left, left_factor, &left) ||
                                 __builtin_mul_overflow(right, right_factor, &right) ||
                                 __builtin_add_overflow(left, right, &left);
          return only_if(!overflows, left);
        })) {
      return combine_shown_scales(call, a, b, [](int x, int y) { return std::max(x, y); });
    }
  }
  combine_wide(call, [=](WideDecimal left, WideDecimal right) -> MaybeWide {
    const auto both = aligned(left, {sign * right.units, right.scale});
    if (!both || __builtin_add_overflow(both->first.units, both->second.units, &left.units))
      return std::nullopt;
    return WideDecimal{left.units, both->first.scale};
  });
}

// A product shows the sum of its factors' scales.
void multiply_numerics(KernelCall& call) {
  const Column& a = *call.arguments[0];
  const Column& b = *call.arguments[1];
  if (are_decimals(call, 2) &&
      try_decimals(call, a.scale + b.scale, [](int64_t left, int64_t right) {
        const bool overflows = __builtin_mul_overflow(left, right, &left);
        return only_if(!overflows, left);
      })) {
    return combine_shown_scales(call, a, b, std::plus{});
  }
  combine_wide(call, [](WideDecimal left, WideDecimal right) {
    left.scale += right.scale;
    const bool overflows = __builtin_mul_overflow(left.units, right.units, &left.units);
    return only_if(!overflows && left.scale <= WideDecimal::kLargestScale, left);
  });
}

void divide_numerics(KernelCall& call) { combine_wide(call, divide); }

// The parameter says whether positive numbers are negated too.
void change_sign(KernelCall& call) {
  const Column& a = *call.arguments[0];
  const bool negates_all = call.parameter != 0;
  if (are_decimals(call, 1) && try_decimals(call, a.scale, [=](int64_t units) {
        return only_if(units != INT64_MIN, negates_all || units < 0 ? -units : units);
      })) {
    return combine_shown_scales(call, a, a, [](int scale, int /*same*/) { return scale; });
  }
  call.decline_all();
}

enum class Rounding : uint8_t { kNearest, kTowardsZero, kDown, kUp };

int64_t divide_rounding(int64_t units, int64_t divisor, Rounding rounding) {
  const int64_t quotient = units / divisor;
  const int64_t rest = units % divisor;
  switch (rounding) {
    case Rounding::kNearest:
      return quotient + (2 * rest >= divisor ? 1 : 0) - (-2 * rest >= divisor ? 1 : 0);
    case Rounding::kDown:
      return quotient - (rest < 0 ? 1 : 0);
    case Rounding::kUp:
      return quotient + (rest > 0 ? 1 : 0);
    default:
      return quotient;
  }
}

// Declines a result whose units are not below `bound`.
void round_to(KernelCall& call, int scale, Rounding rounding, int64_t bound = INT64_MAX) {
  const Column& a = *call.arguments[0];
  if (scale < 0 || scale > Decimal::kLargestScale) return call.decline_all();
  if (a.form == Form::kDecimals) {
    const int64_t factor = power_of_ten(std::max(scale - a.scale, 0));
    const int64_t divisor = power_of_ten(std::max(a.scale - scale, 0));
    if (!try_decimals(call, scale, [=](int64_t units) {
          if (divisor > 1) units = divide_rounding(units, divisor, rounding);
          const bool overflows = __builtin_mul_overflow(units, factor, &units);
          return only_if(!overflows && units < bound && units > -bound, units);
        })) {
      call.decline_all();
    }
    return;
  }
  if (rounding != Rounding::kNearest) return call.decline_all();
  compute_wide(call, [=](WideDecimal number, size_t /*row*/) {
    const MaybeWide rounded = rescale(number, scale);
    return rounded && rounded->units < bound && rounded->units > -bound ? rounded : std::nullopt;
  });
}

void round_numerics(KernelCall& call) {
  round_to(call, call.arguments.size() > 1 ? DatumGetInt32(call.constant(1)) : 0,
           static_cast<Rounding>(call.parameter));
}

// The cast to numeric(precision, scale). The lowest 11 bits of the modifier hold a signed scale.
void apply_modifier(KernelCall& call) {
  const int32 modifier = DatumGetInt32(call.constant(1)) - VARHDRSZ;
  if (modifier < 0) return call.decline_all();
  round_to(call, modifier & 0x7ff, Rounding::kNearest,
           power_of_ten(std::min(modifier >> 16, Decimal::kLargestScale)));
}

void integer_to_numeric(KernelCall& call) {
  try_decimals(call, 0, [](int64_t integer) { return integer; });
}

template <typename T>
void numeric_to_integer(KernelCall& call) {
  if (!are_decimals(call, 1)) return call.decline_all();
  for_each_row(call, [divisor = power_of_ten(call.arguments[0]->scale)](int64_t units) {
    if (divisor > 1) units = divide_rounding(units, divisor, Rounding::kNearest);
    return only_if(units == static_cast<T>(units), units);
  });
}

// Both operands of the division are exact, so it rounds as the server's reading of the digits does.
void numeric_to_float(KernelCall& call) {
  constexpr int64_t kExact = int64_t{1} << 53;
  if (!are_decimals(call, 1)) return call.decline_all();
  const auto divisor = static_cast<double>(power_of_ten(call.arguments[0]->scale));
  for_each_row(call, [=](int64_t units) {
    return only_if(units < kExact && units > -kExact, static_cast<double>(units) / divisor);
  });
}

// Compares decimals with a constant, which may have more digits than they do.
bool try_comparing_with_constant(KernelCall& call, size_t constant) {
  const Column& column = *call.arguments[1 - constant];
  if (!call.arguments[constant]->is_constant || column.form != Form::kDecimals) return false;
  const MaybeWide number = wide_decimal_at(*call.arguments[constant], 0);
  const MaybeWide nearest = number ? rescale(*number, column.scale) : std::nullopt;
  const auto both = nearest ? aligned(*nearest, *number) : std::nullopt;
  if (!both || nearest->units != static_cast<int64_t>(nearest->units)) return false;

  // No decimal lies between the constant and the nearest one.
  const OutcomeSet outcomes = constant == 1 ? outcomes_of(call) : mirrored(outcomes_of(call));
  const auto bound = static_cast<int64_t>(nearest->units);
  const unsigned verdicts =
      (passes(outcomes, -1) ? 1 : 0) | (passes(outcomes, 1) ? 4 : 0) |
      (passes(outcomes, order_of(both->first.units, both->second.units)) ? 2 : 0);
  const Column* const only[] = {&column};
  const auto arguments = std::exchange(call.arguments, only);
  for_each_row(call, [=](int64_t units) {
    return passes(static_cast<OutcomeSet>(verdicts), order_of(units, bound));
  });
  call.arguments = arguments;
  return true;
}

void compare_numerics(KernelCall& call) {
  if (try_comparing_with_constant(call, 1) || try_comparing_with_constant(call, 0)) return;
  const Column& a = *call.arguments[0];
  const Column& b = *call.arguments[1];
  const OutcomeSet outcomes = outcomes_of(call);
  if (are_decimals(call, 2)) {
    const int64_t left_factor = power_of_ten(std::max(b.scale - a.scale, 0));
    const int64_t right_factor = power_of_ten(std::max(a.scale - b.scale, 0));
    return for_each_row(call, [=](int64_t left, int64_t right) {
      return passes(outcomes,
                    order_of(__int128{left} * left_factor, __int128{right} * right_factor));
    });
  }
  for_each_wide_row(call, [&](size_t row) {
    const MaybeWide left = wide_decimal_at(a, row);
    const MaybeWide right = wide_decimal_at(b, row);
    const auto both = left && right ? aligned(*left, *right) : std::nullopt;
    if (both)
      call.result.values[row] = passes(outcomes, order_of(both->first.units, both->second.units));
    return both.has_value();
  });
}

}  // namespace

std::span<const Kernel> decimal_kernels() {
  constexpr unsigned kDecimals = Kernel::kTakesDecimals;
  constexpr unsigned kSafe = kDecimals | Kernel::kNeverFails;
  constexpr unsigned kWithConstant = kDecimals | Kernel::kNeedsConstantSecond;
  static constexpr Kernel kKernels[] = {
      MMREL_COMPARISON_KERNELS(F_NUMERIC_, , compare_numerics, kSafe),
      {F_NUMERIC_ADD, add_numerics, kDecimals, 1},
      {F_NUMERIC_SUB, add_numerics, kDecimals, -1},
      {F_NUMERIC_MUL, multiply_numerics, kDecimals},
      {F_NUMERIC_DIV, divide_numerics, kDecimals},
      {F_NUMERIC_UMINUS, change_sign, kSafe, 1},
      {F_ABS_NUMERIC, change_sign, kSafe, 0},
      {F_ROUND_NUMERIC_INT4, round_numerics, kWithConstant, static_cast<int>(Rounding::kNearest)},
      {F_TRUNC_NUMERIC_INT4, round_numerics, kWithConstant,
       static_cast<int>(Rounding::kTowardsZero)},
      {F_FLOOR_NUMERIC, round_numerics, kDecimals, static_cast<int>(Rounding::kDown)},
      {F_CEIL_NUMERIC, round_numerics, kDecimals, static_cast<int>(Rounding::kUp)},
      {F_CEILING_NUMERIC, round_numerics, kDecimals, static_cast<int>(Rounding::kUp)},
      {F_NUMERIC_NUMERIC_INT4, apply_modifier, kWithConstant},
      {F_NUMERIC_INT2, integer_to_numeric, Kernel::kNeverFails},
      {F_NUMERIC_INT4, integer_to_numeric, Kernel::kNeverFails},
      {F_NUMERIC_INT8, integer_to_numeric, Kernel::kNeverFails},
      {F_INT2_NUMERIC, numeric_to_integer<int16_t>, kDecimals},
      {F_INT4_NUMERIC, numeric_to_integer<int32_t>, kDecimals},
      {F_INT8_NUMERIC, numeric_to_integer<int64_t>, kDecimals},
      {F_FLOAT8_NUMERIC, numeric_to_float, kDecimals},
  };
  return kKernels;
}

}  // namespace mmrel
