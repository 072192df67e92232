// Functions on strings, and the casts that go through a value's text.
#include <charconv>

#include "mmrel/query/kernels/loops.h"
#include "mmrel/query/kernels/text_order.h"

namespace mmrel {
namespace {

struct PreparedCase {
  explicit PreparedCase(const KernelCall& call) : is_plain(has_plain_ascii_case(call.collation)) {}
  bool is_plain;
};

void change_case(KernelCall& call) {
  if (!call.prepared<PreparedCase>().is_plain) return call.decline_all();
  for_each_row(call, [&, wanted = static_cast<LetterCase>(call.parameter)](Ascii text) {
    const NewVarlena changed(text.size(), call.scratch);
    copy_in_case(text, wanted, changed.payload);
    return changed.value;
  });
}

size_t length_of(ValidCharacters text) { return count_characters(text); }
size_t size_of_text(Bytes text) { return text.size(); }
Bytes without_spaces(Trimmed text) { return text; }

// Characters are numbered from 1, and the range may start before that.
std::optional<Bytes> substring_of(ValidCharacters text, int64_t start, int64_t length) {
  if (length < 0 || start + length > INT32_MAX) return std::nullopt;
  const auto skipped = static_cast<size_t>(std::max<int64_t>(start - 1, 0));
  const auto end = static_cast<size_t>(std::max<int64_t>(start - 1 + length, 0));
  const Bytes front = text.first(size_of_characters(text, end));
  return front.subspan(size_of_characters(front, skipped));
}

Bytes rest_of(ValidCharacters text, int64_t start) {
  return text.subspan(size_of_characters(text, std::max<int64_t>(start - 1, 0)));
}

// A negative count leaves out that many characters at the other end.
Bytes left_of(ValidCharacters text, int64_t count) {
  if (count < 0) count = std::max<int64_t>(static_cast<int64_t>(count_characters(text)) + count, 0);
  return text.first(size_of_characters(text, count));
}

std::optional<Bytes> right_of(ValidCharacters text, int64_t count) {
  if (count == INT32_MIN) return std::nullopt;
  const int64_t skipped = count < 0 ? -count : static_cast<int64_t>(count_characters(text)) - count;
  return text.subspan(size_of_characters(text, std::max<int64_t>(skipped, 0)));
}

Bytes trim_left(Bytes text) {
  while (!text.empty() && text.front() == std::byte{' '}) text = text.subspan(1);
  return text;
}
Bytes trim_both(Trimmed text) { return trim_left(text); }

size_t position_in(ValidCharacters text, Characters wanted) {
  const size_t found = wanted.empty() ? 0 : find_text(text, wanted);
  return found != kNotFound ? count_characters(text.first(found)) + 1 : 0;
}

bool starts_with(Bytes text, Bytes start) { return common_prefix_of(text, start) == start.size(); }

std::optional<Bytes> part_of(Characters text, Characters separator, int64_t number) {
  if (number < 1 || separator.empty()) return std::nullopt;
  for (size_t begin = 0;; number--) {
    const size_t end = find_text(text, separator, begin);
    if (number == 1) return text.first(std::min(end, text.size())).subspan(begin);
    if (end == kNotFound) return Bytes();
    begin = end + separator.size();
  }
}

void replace_parts(KernelCall& call) {
  for_each_row(call, [&](Characters text, Characters old, Bytes fresh) -> std::optional<Word> {
    if (old.empty()) return std::nullopt;
    std::byte replaced[kLongestForKernel];
    size_t size = 0;
    const auto append = [&](Bytes part) {
      if (size + part.size() <= sizeof replaced) std::ranges::copy(part, replaced + size);
      size += part.size();
    };
    size_t begin = 0;
    for (size_t end = 0; (end = find_text(text, old, begin)) != kNotFound;
         begin = end + old.size()) {
      append(text.subspan(begin, end - begin));
      append(fresh);
    }
    append(text.subspan(begin));
    if (size > sizeof replaced) return std::nullopt;
    return varlena_of({replaced, size}, call.scratch);
  });
}

void concatenate(KernelCall& call) {
  for_each_row(call, [&](Bytes a, Bytes b) {
    const NewVarlena joined(a.size() + b.size(), call.scratch);
    std::ranges::copy(b, std::ranges::copy(a, joined.payload).out);
    return joined.value;
  });
}

void text_to_cstring(KernelCall& call) {
  for_each_row(call, [&](Bytes text) {
    std::byte* copy = call.scratch.take(text.size() + 1);
    *std::ranges::copy(text, copy).out = std::byte{0};
    return std::bit_cast<Word>(copy);
  });
}

std::optional<Bytes> cstring_to_varlena(const char* text) {
  const size_t size = strnlen(text, kLongestForKernel);
  return only_if(size < kLongestForKernel, std::as_bytes(std::span(text, size)));
}

void integer_to_cstring(KernelCall& call) {
  constexpr size_t kLongest = sizeof "-9223372036854775808";
  for_each_row(call, [&](int64_t integer) {
    auto* digits = reinterpret_cast<char*>(call.scratch.take(kLongest));
    *std::to_chars(digits, digits + kLongest - 1, integer).ptr = '\0';
    return std::bit_cast<Word>(digits);
  });
}

template <typename T>
std::optional<T> parse_integer(const char* text) {
  T integer = 0;
  const char* end = text + strlen(text);
  const std::from_chars_result read = std::from_chars(text, end, integer);
  return only_if(read.ec == std::errc() && read.ptr == end, integer);
}

std::optional<bool> parse_boolean(const char* text) {
  const bool is_true = strcmp(text, "true") == 0;
  return only_if(is_true || strcmp(text, "false") == 0, is_true);
}

// Only digits, with a sign and a point.
void parse_numeric(KernelCall& call) {
  for_each_row(call, [&](const char* text, Word /*type*/, int32 modifier) -> std::optional<Word> {
    const bool is_negative = *text == '-';
    int64_t units = 0;
    int digits = 0;
    std::optional<int> point;
    for (text += is_negative ? 1 : 0; *text != '\0' && digits < Decimal::kLargestScale; text++) {
      if (*text == '.' && !point) {
        point = digits;
      } else if (*text >= '0' && *text <= '9') {
        units = 10 * units + (*text - '0');
        digits++;
      } else {
        break;
      }
    }
    if (*text != '\0' || digits == 0 || modifier >= 0) return std::nullopt;
    return numeric_of({is_negative ? -units : units, digits - point.value_or(digits)},
                      call.scratch);
  });
}

}  // namespace

std::span<const Kernel> string_kernels() {
  constexpr unsigned kSafe = Kernel::kNeverFails;
  constexpr unsigned kDeterministic = Kernel::kNeedsDeterministicCollation;
  static constexpr Kernel kKernels[] = {
      {F_LOWER_TEXT, change_case, 0, static_cast<int>(LetterCase::kLower)},
      {F_UPPER_TEXT, change_case, 0, static_cast<int>(LetterCase::kUpper)},
      {F_LENGTH_TEXT, each<length_of>, kSafe},
      {F_CHAR_LENGTH_TEXT, each<length_of>, kSafe},
      {F_CHARACTER_LENGTH_TEXT, each<length_of>, kSafe},
      {F_OCTET_LENGTH_TEXT, each<size_of_text>, kSafe},
      {F_TEXT_BPCHAR, each<without_spaces>, kSafe},
      {F_SUBSTR_TEXT_INT4_INT4, each<substring_of>},
      {F_SUBSTRING_TEXT_INT4_INT4, each<substring_of>},
      {F_SUBSTR_TEXT_INT4, each<rest_of>, kSafe},
      {F_SUBSTRING_TEXT_INT4, each<rest_of>, kSafe},
      {F_LEFT, each<left_of>, kSafe},
      {F_RIGHT, each<right_of>, kSafe},
      {F_LTRIM_TEXT, each<trim_left>, kSafe},
      {F_RTRIM_TEXT, each<without_spaces>, kSafe},
      {F_BTRIM_TEXT, each<trim_both>, kSafe},
      {F_STRPOS, each<position_in>, kSafe | kDeterministic},
      {F_POSITION_TEXT_TEXT, each<position_in>, kSafe | kDeterministic},
      {F_STARTS_WITH, each<starts_with>, kSafe | kDeterministic},
      {F_SPLIT_PART, each<part_of>, kDeterministic},
      {F_REPLACE, replace_parts, kDeterministic},
      {F_TEXTCAT, concatenate},

      {F_TEXTOUT, text_to_cstring, kSafe},
      {F_VARCHAROUT, text_to_cstring, kSafe},
      {F_INT2OUT, integer_to_cstring, kSafe},
      {F_INT4OUT, integer_to_cstring, kSafe},
      {F_INT8OUT, integer_to_cstring, kSafe},
      {F_TEXTIN, each<cstring_to_varlena>, kSafe},
      {F_INT2IN, each<parse_integer<int16_t>>},
      {F_INT4IN, each<parse_integer<int32_t>>},
      {F_INT8IN, each<parse_integer<int64_t>>},
      {F_BOOLIN, each<parse_boolean>},
      {F_NUMERIC_IN, parse_numeric},
  };
  return kKernels;
}

}  // namespace mmrel
