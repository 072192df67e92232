// The order that a sort operator gives the values of one type, nulls aside.
#pragma once

#include "mmrel/query/datums.h"
#include "mmrel/query/kernels/text_order.h"

extern "C" {
#include "utils/sortsupport.h"
}

namespace mmrel {

class ValueOrder {
 public:
  // Takes a < or a > of a btree operator family. Allocates in the current memory context.
  ValueOrder(Oid order_operator, Oid collation);

  bool never_fails() const { return kind_ != Kind::kOther && (!is_string() || has_collation_); }
  bool is_descending() const { return sign_ < 0; }

  // Calls use(compare), where compare(a, b) gives -1, 0 or 1, and is made for this type.
  template <typename Use>
  auto with_comparison(Use use) {
    const int sign = sign_;
    if (kind_ == Kind::kInteger) {
      return use([=](Word a, Word b) {
        return sign * order_of(static_cast<int64_t>(a), static_cast<int64_t>(b));
      });
    }
    return use([this](Word a, Word b) { return compare_values(a, b); });
  }
  int compare(Word a, Word b) {
    return with_comparison([=](auto comparison) { return comparison(a, b); });
  }

  // Whether each value has a code. Values order as their codes do. Equal codes mean equal values if
  // they are exact.
  bool has_codes() const { return kind_ < Kind::kText; }
  // Stores the codes of rows that are not null. Returns whether all are exact.
  bool read_codes(const Column& column, Selection rows, Word* codes) const;
  bool is_exact(Word code) const {
    return kind_ < Kind::kNumeric || (code % 2 == 0) != is_descending();
  }

  // Whether the values are compared as strings of bytes or characters.
  bool is_string() const { return kind_ >= Kind::kText && kind_ != Kind::kOther; }
  // Whether that order is the one of their bytes.
  bool is_by_bytes() const { return is_string() && text_order_.is_by_bytes(); }
  // For a string that is not toasted.
  Bytes bytes_of(Word value) const {
    if (kind_ == Kind::kUuid) return {std::bit_cast<const std::byte*>(value), 16};
    return kind_ == Kind::kPaddedText ? trim_padding(plain_payload_of(value))
                                      : plain_payload_of(value);
  }
  bool is_toasted_string(Word value) const { return kind_ != Kind::kUuid && is_toasted(value); }

 private:
  enum class Kind : uint8_t {
    kInteger,
    kFloat4,
    kFloat8,
    kNumeric,
    kInterval,
    kText,
    kPaddedText,
    kBytea,
    kUuid,
    kOther,
  };

  static Kind kind_of(Oid order_operator);
  template <Kind kKind>
  static Word code_of(Word value);
  int compare_values(Word a, Word b);

  Kind kind_;
  bool has_collation_;
  TextOrder text_order_;
  SortSupportData support_ = {};
  int sign_;
  Oid operator_;
};

}  // namespace mmrel
