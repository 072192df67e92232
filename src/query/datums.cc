#include "mmrel/query/datums.h"

namespace mmrel {

Word detoast(Word value) {
  varlena* plain = detoast_attr(varlena_at(value));
  const size_t least = 2 * Scratch::kPadding;
  return PointerGetDatum(VARSIZE(plain) < least ? repalloc(plain, least) : plain);
}

bool convert_to_decimals(const Column& datums, Selection rows, Column& into) {
  assert(datums.form == Form::kDatums);
  into.start(Form::kDecimals);
  int least = Decimal::kLargestScale;
  int greatest = 0;
  for (const size_t row : rows) {
    if (datums.is_null(row)) {
      into.set_null(row);
      continue;
    }
    const Word value = datums.values[row];
    const auto number = is_toasted(value) ? std::nullopt : read_decimal(plain_payload_of(value));
    if (!number) return false;
    into.values[row] = static_cast<Word>(number->units);
    into.shown_scales[row] = static_cast<uint8_t>(number->scale);
    least = std::min(least, number->scale);
    greatest = std::max(greatest, number->scale);
  }
  into.scale = static_cast<uint8_t>(greatest);
  into.has_mixed_scales = least < greatest;
  if (!into.has_mixed_scales) return true;
  return std::ranges::all_of(rows, [&](size_t row) {
    auto* units = reinterpret_cast<int64_t*>(&into.values[row]);
    return into.is_null(row) ||
           !__builtin_mul_overflow(*units, power_of_ten(greatest - into.shown_scales[row]), units);
  });
}

void convert_to_datums(const Column& decimals, Selection rows, Column& into, Scratch& scratch) {
  assert(decimals.form == Form::kDecimals && &decimals != &into);
  into.start();
  for (const size_t row : rows) {
    if (decimals.is_null(row)) {
      into.set_null(row);
    } else {
      const Decimal number = decimal_at(decimals, row);
      into.values[row] = numeric_of({number.units, number.scale}, scratch);
    }
  }
}

}  // namespace mmrel
