// Comparisons of numbers that are passed by value, of strings, and of uuids.
#include "mmrel/query/kernels/loops.h"
#include "mmrel/query/kernels/text_order.h"

namespace mmrel {
namespace {

template <typename Test>
bool test_words(int64_t a, int64_t b) {
  return Test()(a, b);
}

void compare_words(KernelCall& call) {
  switch (outcomes_of(call)) {
    case OutcomeSet::kLess:
      return each<test_words<std::less<>>>(call);
    case OutcomeSet::kEqual:
      return each<test_words<std::equal_to<>>>(call);
    case OutcomeSet::kLessOrEqual:
      return each<test_words<std::less_equal<>>>(call);
    case OutcomeSet::kGreater:
      return each<test_words<std::greater<>>>(call);
    case OutcomeSet::kUnequal:
      return each<test_words<std::not_equal_to<>>>(call);
    case OutcomeSet::kGreaterOrEqual:
      return each<test_words<std::greater_equal<>>>(call);
  }
}

template <typename Left, typename Right>
void compare_floats(KernelCall& call) {
  for_each_row(call, [outcomes = outcomes_of(call)](Left a, Right b) {
    return passes(outcomes, order_of(rank_of(a), rank_of(b)));
  });
}

template <typename Text>
void test_equality(KernelCall& call) {
  const bool wanted = outcomes_of(call) == OutcomeSet::kEqual;
  if (call.arguments[1]->is_constant && is_small_varlena(call.constant(1))) {
    const auto constant = kernel_loops::read<Text>(call.constant(1));
    return for_each_row(call, [=](Text a) { return same_text(constant, a) == wanted; });
  }
  for_each_row(call, [=](Text a, Text b) { return same_text(a, b) == wanted; });
}

struct PreparedOrder : TextOrder {
  explicit PreparedOrder(const KernelCall& call) : TextOrder(call.collation) {}
};

template <typename Text>
void compare_in(KernelCall& call, TextOrder order) {
  for_each_row(call, [=, outcomes = outcomes_of(call)](Text a, Text b) {
    const std::optional<int> found = order.compare(a, b);
    return only_if(found.has_value(), passes(outcomes, found.value_or(0)));
  });
}

template <typename Text>
void compare_texts(KernelCall& call) {
  compare_in<Text>(call, call.prepared<PreparedOrder>());
}

void compare_byteas(KernelCall& call) { compare_in<Bytes>(call, TextOrder::of_bytes()); }

void compare_uuids(KernelCall& call) {
  const auto halves = [](const std::byte* uuid) {
    return std::pair(__builtin_bswap64(load_unaligned<Word>(uuid)),
                     __builtin_bswap64(load_unaligned<Word>(uuid + sizeof(Word))));
  };
  for_each_row(call, [=, outcomes = outcomes_of(call)](const std::byte* a, const std::byte* b) {
    return passes(outcomes, order_of(halves(a), halves(b)));
  });
}

}  // namespace

std::span<const Kernel> comparison_kernels() {
  constexpr unsigned kSafe = Kernel::kNeverFails;
  constexpr unsigned kSafeIfDeterministic = kSafe | Kernel::kNeedsDeterministicCollation;
  static constexpr Kernel kKernels[] = {
      MMREL_COMPARISON_KERNELS(F_BOOL, , compare_words, kSafe),
      MMREL_COMPARISON_KERNELS(F_INT2, , compare_words, kSafe),
      MMREL_COMPARISON_KERNELS(F_INT24, , compare_words, kSafe),
      MMREL_COMPARISON_KERNELS(F_INT28, , compare_words, kSafe),
      MMREL_COMPARISON_KERNELS(F_INT4, , compare_words, kSafe),
      MMREL_COMPARISON_KERNELS(F_INT42, , compare_words, kSafe),
      MMREL_COMPARISON_KERNELS(F_INT48, , compare_words, kSafe),
      MMREL_COMPARISON_KERNELS(F_INT8, , compare_words, kSafe),
      MMREL_COMPARISON_KERNELS(F_INT82, , compare_words, kSafe),
      MMREL_COMPARISON_KERNELS(F_INT84, , compare_words, kSafe),
      MMREL_COMPARISON_KERNELS(F_CASH_, , compare_words, kSafe),
      MMREL_COMPARISON_KERNELS(F_DATE_, , compare_words, kSafe),
      MMREL_COMPARISON_KERNELS(F_TIME_, , compare_words, kSafe),
      MMREL_COMPARISON_KERNELS(F_TIMESTAMP_, , compare_words, kSafe),
      MMREL_COMPARISON_KERNELS(F_TIMESTAMPTZ_, , compare_words, kSafe),
      MMREL_EQUALITY_KERNELS(F_CHAR, , compare_words, kSafe),
      MMREL_EQUALITY_KERNELS(F_ENUM_, , compare_words, kSafe),
      MMREL_EQUALITY_KERNELS(F_OID, , compare_words, kSafe),
      MMREL_COMPARISON_KERNELS(F_FLOAT4, , (compare_floats<float, float>), kSafe),
      MMREL_COMPARISON_KERNELS(F_FLOAT48, , (compare_floats<float, double>), kSafe),
      MMREL_COMPARISON_KERNELS(F_FLOAT8, , (compare_floats<double, double>), kSafe),
      MMREL_COMPARISON_KERNELS(F_FLOAT84, , (compare_floats<double, float>), kSafe),
      MMREL_EQUALITY_KERNELS(F_TEXT, , test_equality<Bytes>, kSafeIfDeterministic),
      MMREL_ORDER_KERNELS(F_TEXT_, , compare_texts<Bytes>, 0),
      MMREL_EQUALITY_KERNELS(F_BPCHAR, , test_equality<Trimmed>, kSafeIfDeterministic),
      MMREL_ORDER_KERNELS(F_BPCHAR, , compare_texts<Trimmed>, 0),
      MMREL_EQUALITY_KERNELS(F_BYTEA, , test_equality<Bytes>, kSafe),
      MMREL_ORDER_KERNELS(F_BYTEA, , compare_byteas, kSafe),
      MMREL_COMPARISON_KERNELS(F_UUID_, , compare_uuids, kSafe),
  };
  return kKernels;
}

}  // namespace mmrel
