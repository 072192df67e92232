// Arithmetic and casts of integers and floats.
#include <cmath>

#include "mmrel/query/kernels/loops.h"

namespace mmrel {
namespace {

// T is the result's type. Each operand comes extended to 64 bits.

template <typename T>
std::optional<T> add_integers(int64_t a, int64_t b) {
  T sum = 0;
  const bool overflows = __builtin_add_overflow(a, b, &sum);
  return only_if(!overflows, sum);
}

template <typename T>
std::optional<T> subtract_integers(int64_t a, int64_t b) {
  T difference = 0;
  const bool overflows = __builtin_sub_overflow(a, b, &difference);
  return only_if(!overflows, difference);
}

template <typename T>
std::optional<T> multiply_integers(int64_t a, int64_t b) {
  T product = 0;
  const bool overflows = __builtin_mul_overflow(a, b, &product);
  return only_if(!overflows, product);
}

// Only a division by -1 can overflow. One of 32 bits is faster on many processors.
std::optional<int64_t> divide_integers(int64_t a, int64_t b) {
  if (b == 0 || b == -1) return std::nullopt;
  return (a | b) >> 32 == 0 ? static_cast<uint32_t>(a) / static_cast<uint32_t>(b) : a / b;
}

std::optional<int64_t> remainder_of(int64_t a, int64_t b) {
  if (b == 0 || b == -1) return std::nullopt;
  return (a | b) >> 32 == 0 ? static_cast<uint32_t>(a) % static_cast<uint32_t>(b) : a % b;
}

template <typename T>
std::optional<T> negate_integer(int64_t a) {
  return subtract_integers<T>(0, a);
}

template <typename T>
std::optional<T> absolute_integer(int64_t a) {
  return a < 0 ? negate_integer<T>(a) : static_cast<T>(a);
}

template <typename T>
std::optional<T> narrow_integer(int64_t a) {
  return add_integers<T>(a, 0);
}

int64_t and_of_bits(int64_t a, int64_t b) { return a & b; }
int64_t or_of_bits(int64_t a, int64_t b) { return a | b; }

template <typename From, typename To>
To convert(From value) {
  return static_cast<To>(value);
}

// The server checks for an infinite result, and after a multiplication or a division for a zero.

template <typename Left, typename Right>
auto add_floats(Left a, Right b) {
  return only_if(std::isfinite(a + b), a + b);
}

template <typename Left, typename Right>
auto subtract_floats(Left a, Right b) {
  return only_if(std::isfinite(a - b), a - b);
}

template <typename Left, typename Right>
auto multiply_floats(Left a, Right b) {
  return only_if(std::isfinite(a * b) && (a * b != 0 || a == 0 || b == 0), a * b);
}

template <typename Left, typename Right>
auto divide_floats(Left a, Right b) {
  return only_if(std::isfinite(a / b) && (a / b != 0 || a == 0), a / b);
}

template <typename T>
T negate_float(T a) {
  return -a;
}

template <typename T>
T absolute_float(T a) {
  return std::fabs(a);
}

double floor_of(double a) { return std::floor(a); }
double ceiling_of(double a) { return std::ceil(a); }
double nearest_whole(double a) { return std::rint(a); }
double whole_part(double a) { return std::trunc(a); }
std::optional<double> square_root(double a) {
  return a >= 0 && std::isfinite(a) ? std::optional(std::sqrt(a)) : std::nullopt;
}

std::optional<float> narrow_float(double a) {
  const auto narrowed = static_cast<float>(a);
  return only_if(std::isfinite(narrowed) && (narrowed != 0 || a == 0), narrowed);
}

template <typename From, typename To>
std::optional<To> round_to_integer(From a) {
  const double whole = std::rint(double{a});
  const auto least = static_cast<double>(std::numeric_limits<To>::min());
  return whole >= least && whole < -least ? std::optional(static_cast<To>(whole)) : std::nullopt;
}

}  // namespace

// clang-format off
// NOLINTBEGIN(bugprone-macro-parentheses): the arguments are types.
#define MMREL_INTEGER_KERNELS(PREFIX, RESULT)     \
  {PREFIX##PL, each<add_integers<RESULT>>},       \
  {PREFIX##MI, each<subtract_integers<RESULT>>},  \
  {PREFIX##MUL, each<multiply_integers<RESULT>>}, \
  {PREFIX##DIV, each<divide_integers>}
#define MMREL_FLOAT_KERNELS(PREFIX, LEFT, RIGHT)     \
  {PREFIX##PL, each<add_floats<LEFT, RIGHT>>},       \
  {PREFIX##MI, each<subtract_floats<LEFT, RIGHT>>},  \
  {PREFIX##MUL, each<multiply_floats<LEFT, RIGHT>>}, \
  {PREFIX##DIV, each<divide_floats<LEFT, RIGHT>>}
// NOLINTEND(bugprone-macro-parentheses)
// clang-format on

std::span<const Kernel> number_kernels() {
  constexpr unsigned kSafe = Kernel::kNeverFails;
  static constexpr Kernel kKernels[] = {
      MMREL_INTEGER_KERNELS(F_INT2, int16_t),
      MMREL_INTEGER_KERNELS(F_INT24, int32_t),
      MMREL_INTEGER_KERNELS(F_INT28, int64_t),
      MMREL_INTEGER_KERNELS(F_INT4, int32_t),
      MMREL_INTEGER_KERNELS(F_INT42, int32_t),
      MMREL_INTEGER_KERNELS(F_INT48, int64_t),
      MMREL_INTEGER_KERNELS(F_INT8, int64_t),
      MMREL_INTEGER_KERNELS(F_INT82, int64_t),
      MMREL_INTEGER_KERNELS(F_INT84, int64_t),
      {F_INT2MOD, each<remainder_of>},
      {F_INT4MOD, each<remainder_of>},
      {F_INT8MOD, each<remainder_of>},
      {F_MOD_INT4_INT4, each<remainder_of>},
      {F_MOD_INT8_INT8, each<remainder_of>},
      {F_INT2UM, each<negate_integer<int16_t>>},
      {F_INT4UM, each<negate_integer<int32_t>>},
      {F_INT8UM, each<negate_integer<int64_t>>},
      {F_ABS_INT2, each<absolute_integer<int16_t>>},
      {F_ABS_INT4, each<absolute_integer<int32_t>>},
      {F_ABS_INT8, each<absolute_integer<int64_t>>},
      {F_INT4AND, each<and_of_bits>, kSafe},
      {F_INT8AND, each<and_of_bits>, kSafe},
      {F_INT4OR, each<or_of_bits>, kSafe},
      {F_INT8OR, each<or_of_bits>, kSafe},

      MMREL_FLOAT_KERNELS(F_FLOAT4, float, float),
      MMREL_FLOAT_KERNELS(F_FLOAT48, float, double),
      MMREL_FLOAT_KERNELS(F_FLOAT8, double, double),
      MMREL_FLOAT_KERNELS(F_FLOAT84, double, float),
      {F_FLOAT4UM, each<negate_float<float>>, kSafe},
      {F_FLOAT8UM, each<negate_float<double>>, kSafe},
      {F_ABS_FLOAT4, each<absolute_float<float>>, kSafe},
      {F_ABS_FLOAT8, each<absolute_float<double>>, kSafe},
      {F_FLOOR_FLOAT8, each<floor_of>, kSafe},
      {F_CEIL_FLOAT8, each<ceiling_of>, kSafe},
      {F_CEILING_FLOAT8, each<ceiling_of>, kSafe},
      {F_ROUND_FLOAT8, each<nearest_whole>, kSafe},
      {F_TRUNC_FLOAT8, each<whole_part>, kSafe},
      {F_SQRT_FLOAT8, each<square_root>},

      // A cast is named by its result, and then its argument.
      {F_INT4_BOOL, each<convert<int64_t, int64_t>>, kSafe},
      {F_INT4_INT2, each<convert<int64_t, int64_t>>, kSafe},
      {F_INT8_INT2, each<convert<int64_t, int64_t>>, kSafe},
      {F_INT8_INT4, each<convert<int64_t, int64_t>>, kSafe},
      {F_INT2_INT4, each<narrow_integer<int16_t>>},
      {F_INT2_INT8, each<narrow_integer<int16_t>>},
      {F_INT4_INT8, each<narrow_integer<int32_t>>},
      {F_FLOAT4_INT2, each<convert<int64_t, float>>, kSafe},
      {F_FLOAT4_INT4, each<convert<int64_t, float>>, kSafe},
      {F_FLOAT4_INT8, each<convert<int64_t, float>>, kSafe},
      {F_FLOAT8_INT2, each<convert<int64_t, double>>, kSafe},
      {F_FLOAT8_INT4, each<convert<int64_t, double>>, kSafe},
      {F_FLOAT8_INT8, each<convert<int64_t, double>>, kSafe},
      {F_FLOAT8_FLOAT4, each<convert<float, double>>, kSafe},
      {F_FLOAT4_FLOAT8, each<narrow_float>},
      {F_INT2_FLOAT8, each<round_to_integer<double, int16_t>>},
      {F_INT4_FLOAT4, each<round_to_integer<float, int32_t>>},
      {F_INT4_FLOAT8, each<round_to_integer<double, int32_t>>},
      {F_INT8_FLOAT4, each<round_to_integer<float, int64_t>>},
      {F_INT8_FLOAT8, each<round_to_integer<double, int64_t>>},
  };
  return kKernels;
}

}  // namespace mmrel
