// Makes a kernel out of a function of one row's values.
//
// The function's parameter types say how the arguments are read, and its result type how the result
// is stored. It declines a row by returning nothing from a std::optional.
#pragma once

#include "mmrel/kernel/text.h"
#include "mmrel/query/kernels/kernel.h"

extern "C" {
#include "datatype/timestamp.h"
#include "mb/pg_wchar.h"
}

namespace mmrel {

// Besides numbers, Bytes and Interval, an argument can be one of these.

// A char(n) without its trailing spaces.
struct Trimmed : Bytes {};
// A string whose characters can be told apart as in UTF-8.
struct Characters : Bytes {};
// The same, and valid too. Only the server knows how it counts the characters of a damaged string.
struct ValidCharacters : Bytes {};
struct Ascii : Bytes {};

// A result that may be SQL's null.
struct MaybeNull {
  Word value = 0;
  bool is_null = true;
};
inline MaybeNull not_null(Word value) { return {value, false}; }

// Longer values are declined, so that a kernel's results for one batch take little memory.
inline constexpr size_t kLongestForKernel = 2048;

inline bool is_small_varlena(Word value) {
  const varlena* header = varlena_at(value);
  if (VARATT_IS_1B(header)) [[likely]]
    return !VARATT_IS_1B_E(header);
  return VARATT_IS_4B_U(header) && VARSIZE_4B(header) <= kLongestForKernel;
}

namespace kernel_loops {

template <typename T>
[[gnu::always_inline]] inline bool accepts(Word value, [[maybe_unused]] bool is_utf8) {
  if constexpr (std::is_same_v<T, Characters>) {
    return is_small_varlena(value) && (is_utf8 || is_ascii(plain_payload_of(value)));
  } else if constexpr (std::is_same_v<T, ValidCharacters>) {
    if (!is_small_varlena(value)) return false;
    const Bytes text = plain_payload_of(value);
    const auto size = static_cast<int>(text.size());
    return is_ascii(text) ||
           (GetDatabaseEncoding() == PG_UTF8 &&
            pg_encoding_verifymbstr(PG_UTF8, reinterpret_cast<const char*>(text.data()), size) ==
                size);
  } else if constexpr (std::is_same_v<T, Ascii>) {
    return is_small_varlena(value) && is_ascii(plain_payload_of(value));
  } else if constexpr (std::is_base_of_v<Bytes, T>) {
    return is_small_varlena(value);
  } else {
    return true;
  }
}

template <typename T>
[[gnu::always_inline]] inline T read(Word value) {
  if constexpr (std::is_same_v<T, Trimmed>) {
    return {trim_padding(plain_payload_of(value))};
  } else if constexpr (std::is_base_of_v<Bytes, T>) {
    return T{plain_payload_of(value)};
  } else if constexpr (std::is_same_v<T, Interval>) {
    return load_unaligned<Interval>(std::bit_cast<const std::byte*>(value));
  } else if constexpr (std::is_same_v<T, double>) {
    return std::bit_cast<double>(value);
  } else if constexpr (std::is_same_v<T, float>) {
    return std::bit_cast<float>(static_cast<uint32_t>(value));
  } else if constexpr (std::is_pointer_v<T>) {
    return std::bit_cast<T>(value);
  } else {
    return static_cast<T>(value);
  }
}

template <typename T>
[[gnu::always_inline]] inline void store(KernelCall& call, size_t row, const T& value) {
  Word& word = call.result.values[row];
  if constexpr (std::is_base_of_v<Bytes, T>) {
    word = varlena_of(value, call.scratch);
  } else if constexpr (std::is_same_v<T, MaybeNull>) {
    value.is_null ? call.result.set_null(row) : void(word = value.value);
  } else if constexpr (std::is_same_v<T, Interval>) {
    word = std::bit_cast<Word>(call.scratch.copy(&value, sizeof value));
  } else if constexpr (std::is_same_v<T, double>) {
    word = std::bit_cast<Word>(value);
  } else if constexpr (std::is_same_v<T, float>) {
    word = static_cast<Word>(int64_t{std::bit_cast<int32_t>(value)});
  } else {
    word = static_cast<Word>(static_cast<int64_t>(value));
  }
}

template <typename T>
struct Optional {
  using Type = std::optional<T>;
};
template <typename T>
struct Optional<std::optional<T>> {
  using Type = std::optional<T>;
};

template <typename Result, typename... Parameters, typename Function, size_t... kArguments>
[[gnu::flatten]] void run(KernelCall& call, const Function& function,
                          std::index_sequence<kArguments...> /*unused*/) {
  using Outcome = typename Optional<Result>::Type;
  const Word* const arguments[] = {call.arguments[kArguments]->values...};
  const bool is_utf8 =
      (std::is_same_v<Parameters, Characters> || ...) && GetDatabaseEncoding() == PG_UTF8;
  BatchRow* declined = call.declined_storage;
  // The outcome is never copied: GCC copies an optional through memory, which stalls the loop.
  const auto with_value = [&](size_t row, auto use) {
    if ((accepts<Parameters>(arguments[kArguments][row], is_utf8) && ...)) [[likely]] {
      const Outcome outcome = function(read<Parameters>(arguments[kArguments][row])...);
      if (outcome) [[likely]]
        return use(*outcome);
    }
    *declined++ = static_cast<BatchRow>(row);
  };

  if constexpr (std::is_same_v<Outcome, std::optional<bool>>) {
    if (call.selected_storage != nullptr) {
      call.selected = call.rows.where(call.selected_storage, [&](size_t row) {
        bool holds = false;
        with_value(row, [&](bool value) { holds = value; });
        return holds;
      });
    }
  }
  // One loop serves any selection, since a kernel's code is better small than a little faster.
  for (const size_t row : call.selected ? Selection() : call.rows)
    with_value(row, [&](const auto& value) { store(call, row, value); });
  call.declined = {call.declined_storage, declined};
}

template <typename Function, typename Result, typename... Parameters>
void run_as(KernelCall& call, const Function& function,
            Result (Function::* /*signature*/)(Parameters...) const) {
  run<Result, Parameters...>(call, function, std::index_sequence_for<Parameters...>());
}

template <auto kFunction, typename Result, typename... Parameters>
void run_as(KernelCall& call, Result (* /*signature*/)(Parameters...)) {
  run<Result, Parameters...>(
      call, [](Parameters... values) { return kFunction(values...); },
      std::index_sequence_for<Parameters...>());
}

}  // namespace kernel_loops

// Applies a lambda to each row. It may leave out the last arguments.
template <typename Function>
void for_each_row(KernelCall& call, const Function& function) {
  kernel_loops::run_as(call, function, &Function::operator());
}

// The kernel of a plain function.
template <auto kFunction>
void each(KernelCall& call) {
  kernel_loops::run_as<kFunction>(call, kFunction);
}

template <typename T>
constexpr std::optional<T> only_if(bool condition, T value) {
  if (condition) return value;
  return std::nullopt;
}

// The six comparisons of a type, whose functions are named PREFIX, EQ, SUFFIX and so on. The kernel
// gets an OutcomeSet as its parameter.
#define MMREL_ORDER_KERNELS(PREFIX, SUFFIX, KERNEL, TRAITS)                             \
  {PREFIX##LT##SUFFIX, KERNEL, TRAITS, static_cast<int>(OutcomeSet::kLess)},            \
      {PREFIX##LE##SUFFIX, KERNEL, TRAITS, static_cast<int>(OutcomeSet::kLessOrEqual)}, \
      {PREFIX##GT##SUFFIX, KERNEL, TRAITS, static_cast<int>(OutcomeSet::kGreater)}, {   \
    PREFIX##GE##SUFFIX, KERNEL, TRAITS, static_cast<int>(OutcomeSet::kGreaterOrEqual)   \
  }
#define MMREL_EQUALITY_KERNELS(PREFIX, SUFFIX, KERNEL, TRAITS)                  \
  {PREFIX##EQ##SUFFIX, KERNEL, TRAITS, static_cast<int>(OutcomeSet::kEqual)}, { \
    PREFIX##NE##SUFFIX, KERNEL, TRAITS, static_cast<int>(OutcomeSet::kUnequal)  \
  }
#define MMREL_COMPARISON_KERNELS(PREFIX, SUFFIX, KERNEL, TRAITS) \
  MMREL_EQUALITY_KERNELS(PREFIX, SUFFIX, KERNEL, TRAITS),        \
      MMREL_ORDER_KERNELS(PREFIX, SUFFIX, KERNEL, TRAITS)

inline OutcomeSet outcomes_of(const KernelCall& call) {
  return static_cast<OutcomeSet>(call.parameter);
}

}  // namespace mmrel
