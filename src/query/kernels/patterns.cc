// LIKE and ILIKE with a pattern that is the same for all rows.
#include "mmrel/kernel/like.h"
#include "mmrel/query/kernels/loops.h"
#include "mmrel/query/kernels/text_order.h"

namespace mmrel {
namespace {

enum LikeOption : uint8_t { kNegated = 1, kIgnoresCase = 2 };

// The server lowers both the text and the pattern for ILIKE.
struct PreparedPattern {
  explicit PreparedPattern(const KernelCall& call) {
    Bytes text = payload_of(call.constant(1));
    const bool ignores_case = (call.parameter & kIgnoresCase) != 0;
    if (!is_ascii(text) && (ignores_case || GetDatabaseEncoding() != PG_UTF8)) return;
    if (ignores_case) {
      if (!has_plain_ascii_case(call.collation)) return;
      auto* lowered = static_cast<std::byte*>(palloc(text.size() + sizeof(Word)));
      copy_in_case(text, LetterCase::kLower, lowered);
      text = {lowered, text.size()};
    }
    pattern.emplace(text, memory_in(CurrentMemoryContext));
  }

  std::optional<LikePattern> pattern;
};

void match_pattern(KernelCall& call) {
  const std::optional<LikePattern>& prepared = call.prepared<PreparedPattern>().pattern;
  if (!prepared || !prepared->is_valid()) return call.decline_all();
  const LikePattern& pattern = *prepared;
  const bool is_negated = (call.parameter & kNegated) != 0;
  if ((call.parameter & kIgnoresCase) == 0)
    return for_each_row(call, [&](Characters text) { return pattern.matches(text) != is_negated; });

  std::byte* lowered = call.scratch.take(kLongestForKernel);
  for_each_row(call, [&](Ascii text) {
    copy_in_case(text, LetterCase::kLower, lowered);
    return pattern.matches({lowered, text.size()}) != is_negated;
  });
}

}  // namespace

std::span<const Kernel> pattern_kernels() {
  constexpr unsigned kTraits = Kernel::kNeedsConstantSecond | Kernel::kNeedsDeterministicCollation;
  static constexpr Kernel kKernels[] = {
      {F_TEXTLIKE, match_pattern, kTraits},
      {F_TEXTNLIKE, match_pattern, kTraits, kNegated},
      {F_TEXTICLIKE, match_pattern, kTraits, kIgnoresCase},
      {F_TEXTICNLIKE, match_pattern, kTraits, kIgnoresCase | kNegated},
      {F_BPCHARLIKE, match_pattern, kTraits},
      {F_BPCHARNLIKE, match_pattern, kTraits, kNegated},
      {F_BPCHARICLIKE, match_pattern, kTraits, kIgnoresCase},
      {F_BPCHARICNLIKE, match_pattern, kTraits, kIgnoresCase | kNegated},
  };
  return kKernels;
}

}  // namespace mmrel
