// The built-in operators and aggregates whose meaning mmrel knows, and which it can therefore apply
// a column at a time. The planner and the executor both use these functions, so that they agree.
#pragma once

#include <cassert>

#include "mmrel/kernel/compare.h"
#include "mmrel/query/datums.h"
#include "mmrel/query/plan_spec.h"

namespace mmrel {

// How the operands of a comparison are read.
enum class Domain : uint8_t {
  kInteger,
  kFloat,
  kNumeric,
  kDateAndTimestamp,  // a date on one side and a timestamp on the other
  kWord,              // equal if the words are, as enums and OIDs
  kBytes,
  kPaddedText,  // trailing spaces do not count
  kUuid,
};

// Whether values are compared through equality_bytes.
constexpr bool is_byte_string(Domain domain) {
  return domain == Domain::kBytes || domain == Domain::kPaddedText || domain == Domain::kUuid;
}

// Whether mmrel knows only = and <> for the domain, and not its order.
constexpr bool has_only_equality(Domain domain) {
  return domain == Domain::kWord || is_byte_string(domain);
}

struct Comparison {
  Domain domain;
  OutcomeSet outcomes;
};

// The bytes that decide whether a value equals another. May allocate.
inline Bytes equality_bytes(Word value, Domain domain) {
  assert(is_byte_string(domain));
  if (domain == Domain::kUuid) return {std::bit_cast<const std::byte*>(value), 16};
  const Bytes bytes = payload_of(value);
  return domain == Domain::kPaddedText ? without_padding(bytes) : bytes;
}

inline bool same_bytes(Bytes a, Bytes b) {
  return a.size() == b.size() && std::memcmp(a.data(), b.data(), a.size()) == 0;
}

// Nothing unless the operator is a built-in comparison that mmrel can apply under this collation.
std::optional<Comparison> comparison_of(Oid comparison, Oid collation);

// The expression without its binary-compatible casts.
Expr* strip_relabeling(void* expression);
// Null unless the expression is a plain column, apart from binary-compatible casts.
Var* as_column(void* expression);

// A comparison of a column with another column, or with an expression that is constant during a
// scan.
struct ColumnComparison {
  Comparison comparison;
  Var* column;
  Expr* other;
};
std::optional<ColumnComparison> column_comparison_in(Expr* condition);

// For a short list of constants, the equivalent OR (for IN and ANY) or AND (for ALL). Otherwise the
// condition itself.
Expr* expand_in_list(Expr* condition);

// Whether a Predicate can test the condition a column at a time. Such a condition can raise an
// error only while it evaluates an operand that is the same for all rows.
bool is_vector_condition(Expr* condition);

// A step of integer or numeric arithmetic. One without an operation is a widening cast.
struct ArithmeticStep {
  std::optional<Operation> operation;
  List* operands;
};
std::optional<ArithmeticStep> arithmetic_step_in(Expr* expression);
// Whether the expression consists only of such steps, columns, and constants that fit in a Decimal.
bool is_arithmetic(Expr* expression);

enum class AggregateKind : uint8_t {
  kCount,
  kSum,  // of integers or numerics
  kAverage,
  kFloatAverage,
  kLeastInteger,
  kGreatestInteger,
  kFold,  // the first value, combined with each later one by a function
};

struct KnownAggregate {
  AggregateKind kind;
  Oid function;  // of a fold
};
std::optional<KnownAggregate> known_aggregate(const Aggref& aggregate);
// The type of the partial result that a parallel worker sends to the leader.
Oid partial_type(const Aggref& aggregate, AggregateKind kind);

// These make the stock executor's EXECUTE privilege checks for what mmrel computes without it: for
// a function, for the functions in an expression that has no subquery, and for an aggregate and its
// support functions.
void require_execute(Oid function);
void require_execute_in(Expr* expression);
void require_aggregate(Oid aggregate, AggregateMode mode);

}  // namespace mmrel
