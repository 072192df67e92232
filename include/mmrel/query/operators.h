// Which of the server's own operators and aggregates mmrel knows the meaning of, and so can apply
// to a column at a time. The planner and the executor both ask here.
#pragma once

#include "mmrel/kernel/compare.h"
#include "mmrel/query/blueprint.h"
#include "mmrel/query/words.h"

namespace mmrel {

// How the operands of a comparison are read.
enum class Domain : uint8_t {
  kInteger,
  kFloat,
  kNumeric,
  kDateAndTimestamp,  // one of each
  // These have only equality. They must come last, and kWord first among them.
  kWord,
  kBytes,
  kPaddedText,
  kUuid,
};

struct Comparison {
  Domain domain;
  OutcomeSet outcomes;
};

// What decides whether a value of one of the last three domains equals another. May allocate.
inline Bytes deciding_bytes(Word value, Domain domain) {
  if (domain == Domain::kUuid) return {std::bit_cast<const std::byte*>(value), 16};
  const Bytes bytes = payload_of(value);
  return domain == Domain::kPaddedText ? without_padding(bytes) : bytes;
}

inline bool same_bytes(Bytes a, Bytes b) {
  return a.size() == b.size() && std::memcmp(a.data(), b.data(), a.size()) == 0;
}

std::optional<Comparison> comparison_of(Oid comparison, Oid collation);

// Without the casts that change nothing.
Expr* bare(void* expression);
// Null unless it is a plain column.
Var* column_in(void* expression);

// A comparison of a column with another, or with what stays the same during a scan.
struct ColumnComparison {
  Comparison comparison;
  Var* column;
  Expr* other;
};
std::optional<ColumnComparison> column_comparison_in(Expr* condition);

// For a short IN list of constants, the OR that means the same. Otherwise the condition itself.
Expr* without_list(Expr* condition);

// Whether Filter can test the condition a column at a time. Only an operand that has to be
// worked out can raise an error.
bool is_vector_condition(Expr* condition);

// A step of integer or numeric arithmetic. One without an operation is a widening cast.
struct ArithmeticStep {
  std::optional<Operation> operation;
  List* operands;
};
std::optional<ArithmeticStep> arithmetic_step_in(Expr* expression);
// Whether it is such steps over columns and small constants.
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
// The type in which a partial result travels.
Oid partial_type(const Aggref& aggregate, AggregateKind kind);

// These make the stock executor's checks of rights, for what is computed without it: a function,
// those in an expression that has no subquery, and an aggregate with the functions that it is made
// of.
void require_execute(Oid function);
void require_execute_in(Expr* expression);
void require_aggregate(Oid aggregate, Share share);

}  // namespace mmrel
