#include "mmrel/query/kernels/text_order.h"

#include "mmrel/pg/locales.h"

extern "C" {
#include "utils/formatting.h"
}

namespace mmrel {

TextOrder::TextOrder(Oid collation) : kind_(Kind::kUnknown) {
  if (!OidIsValid(collation)) return;
  if (orders_by_bytes(collation)) {
    kind_ = Kind::kBytes;
  } else {
    kind_ = is_latin(collation) ? Kind::kLatin : Kind::kOther;
  }
}

bool has_plain_ascii_case(Oid collation) {
  constexpr std::string_view kLower = "abcdefghijklmnopqrstuvwxyz";
  constexpr std::string_view kUpper = "ABCDEFGHIJKLMNOPQRSTUVWXYZ";
  return OidIsValid(collation) && str_tolower(kUpper.data(), kUpper.size(), collation) == kLower &&
         str_toupper(kLower.data(), kLower.size(), collation) == kUpper;
}

}  // namespace mmrel
