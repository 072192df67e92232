// What mmrel knows of the built-in comparison operators, and the checks of privileges on functions.
#pragma once

#include "mmrel/kernel/order.h"
#include "mmrel/query/datums.h"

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

// Whether mmrel knows only = and <> for the domain, and not its order.
constexpr bool has_only_equality(Domain domain) { return domain >= Domain::kWord; }

struct Comparison {
  Domain domain;
  OutcomeSet outcomes;
};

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

// The < of a built-in type's default btree operator class, or InvalidOid.
Oid default_order_of(Oid type);

// These make the stock executor's checks of the EXECUTE privilege, for what mmrel computes without
// it.
void require_execute(Oid function);
void require_execute_by(Oid user, Oid function, ObjectType kind);

}  // namespace mmrel
