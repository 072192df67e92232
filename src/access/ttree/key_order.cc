#include "mmrel/access/ttree/key_order.h"

extern "C" {
#include "access/nbtree.h"
}

namespace mmrel {

namespace {

// Of a long text, this many bytes of weights are tried before the rest are made.
constexpr size_t kBeginning = 32;

Coding coding_of_column(Relation index, size_t column) {
  return coding_of(index_getprocid(index, static_cast<AttrNumber>(column + 1), BTORDER_PROC),
                   index->rd_indcollation[column]);
}

SortDirection direction_of(Relation index, size_t column) {
  return (index->rd_indoption[column] & INDOPTION_DESC) != 0 ? SortDirection::kDescending
                                                             : SortDirection::kAscending;
}

// codings(n) is the coding of column n.
template <typename Codings>
std::optional<PrefixField> field_after(Codings codings, size_t column, SortDirection direction) {
  unsigned end = 0;
  for (size_t number = 0; number <= column; number++) {
    const unsigned bits = integer_bits(codings(number));
    end += bits;
    if (bits == 0 || end > 64) break;
    if (number == column) return PrefixField(end - bits, bits, direction);
  }
  return std::nullopt;
}

}  // namespace

bool has_pivots(Relation index) {
  for (int column = 0; column < IndexRelationGetNumberOfKeyAttributes(index); column++) {
    if (is_string(coding_of_column(index, column))) return true;
  }
  return false;
}

std::optional<PrefixField> prefix_field_of(Relation index, size_t column) {
  if (has_pivots(index)) return std::nullopt;
  return field_after([&](size_t number) { return coding_of_column(index, number); }, column,
                     direction_of(index, column));
}

KeyOrder::KeyOrder(Relation index, RowIndex& entries)
    : size_(IndexRelationGetNumberOfKeyAttributes(index)) {
  assert(entries.is_tree());
  Spellings* spellings = &entries.dictionary().spellings;
  for (size_t number = 0; number < size_; number++) {
    Column& column = columns_[number];
    const int16 options = index->rd_indoption[number];
    column = {index_getprocinfo(index, static_cast<AttrNumber>(number + 1), BTORDER_PROC),
              {},
              index->rd_indcollation[number],
              direction_of(index, number),
              (options & INDOPTION_NULLS_FIRST) != 0 ? NullsOrder::kFirst : NullsOrder::kLast};

    Coder& coder = column.coder;
    coder.coding = coding_of(column.function->fn_oid, column.collation);
    if (is_string(coder.coding)) {
      coder.collator = collator_of(column.function->fn_oid, column.collation);
      pivots_ = &entries.dictionary().pivots;
      if (coder.collator->precision() == Precision::kPartial)
        coder.spellings = std::exchange(spellings, nullptr);
    }
    if (coder.coding != Coding::kNone && !is_string(coder.coding)) continue;
    coder.quick = ColumnSortSupport::of(index, number);
    if (coder.quick != nullptr && coder.coding == Coding::kNone) {
      coder.coding = coding_of(*coder.quick, column.function->fn_oid);
    }
  }
  last_field_ = field_after([&](size_t number) { return columns_[number].coder.coding; }, size_ - 1,
                            columns_[size_ - 1].direction);
}

Comparer KeyOrder::comparer(size_t column, FmgrInfo* function) const {
  assert(column < size_);
  const Column& own = columns_[column];
  if (function->fn_oid == own.function->fn_oid) return {own.function, own.coder.coding};
  const bool coded = coding_of(own.function->fn_oid, own.collation) != Coding::kNone;
  return {function, coded ? coding_of(function->fn_oid, own.collation) : Coding::kNone};
}

Terms KeyOrder::terms_of(const Datum* values, const bool* nulls, Term* terms) const {
  for (size_t column = 0; column < size_; column++) {
    terms[column] = term(column, values[column], nulls[column]);
  }
  return {terms, size_};
}

Terms KeyOrder::terms_of(const KeyBuffer& key, Term* terms) const {
  for (size_t column = 0; column < size_; column++) {
    terms[column] = term(column, key.datum(column), key[column].is_null());
  }
  return {terms, size_};
}

PrefixRange KeyOrder::prefix_of(Terms terms) const {
  assert(terms.size() <= size_);
  if (pivots_ != nullptr) return prefix_by_pivots(terms);
  PrefixBuilder prefix;
  for (size_t number = 0; number < terms.size(); number++) {
    const Column& column = columns_[number];
    const Term& term = terms[number];
    if (!prefix.open()) {
      prefix.add_uncoded();
      break;
    }
    if (term.is_null) {
      prefix.add_null(column.nulls);
    } else if (const std::optional<Code> code =
                   column.coder.code_of(term.value, term.comparer.coding)) {
      prefix.add(code->value, code->bits, code->precision, column.direction);
    } else {
      prefix.add_uncoded();
    }
  }
  return prefix.range();
}

[[gnu::noinline]] PrefixRange KeyOrder::prefix_by_pivots(Terms terms) const {
  if (terms.empty()) return {};
  NormalizedKey key;
  return normalize_for_pivots(terms, KeyUse::kSearch, key) ? pivots_->range_of(key)
                                                           : pivots_->range_beginning_with(key);
}

PrefixRange KeyOrder::prefix_of_entry(Terms terms) const {
  assert(terms.size() == size_);
  if (pivots_ == nullptr) return prefix_of(terms);
  NormalizedKey key;
  normalize_for_pivots(terms, KeyUse::kEntry, key);
  return pivots_->admit(key);
}

bool KeyOrder::has_long_text(Terms terms) const {
  for (size_t number = 0; number < terms.size(); number++) {
    const Term& term = terms[number];
    const Coding coding = term.comparer.coding;
    if (term.is_null || (coding != Coding::kText && coding != Coding::kPaddedText)) continue;
    const char* text = DatumGetPointer(term.value);
    if (VARATT_IS_EXTERNAL(text) || columns_[number].coder.collator->is_slow_for(VARSIZE_ANY(text)))
      return true;
  }
  return false;
}

// A collation's weights take time to make, and a long key's first few usually settle its prefix.
bool KeyOrder::normalize_for_pivots(Terms terms, KeyUse use, NormalizedKey& key) const {
  const size_t reach = pivots_->reach();
  if (reach > 2 * kBeginning && has_long_text(terms)) {
    key.reset(kBeginning);
    const bool is_whole = normalize(terms, use, key);
    key.widen(reach);
    if (key.bytes().size() < kBeginning || pivots_->is_settled_by(key)) return is_whole;
  }
  key.reset(reach);
  return normalize(terms, use, key);
}

bool KeyOrder::normalize(Terms terms, KeyUse use, NormalizedKey& key) const {
  size_t number = 0;
  for (; number < terms.size() && key.open(); number++) {
    const Column& column = columns_[number];
    const Term& term = terms[number];
    if (term.is_null) {
      key.add_null(column.nulls);
    } else if (!column.coder.add_to(key, term.value, term.comparer.coding, column.direction, use)) {
      key.add_uncoded();
      key.finish();
      return false;
    }
  }
  const bool is_whole = number == size_ || !key.open();
  if (number < terms.size()) key.add_uncoded();
  key.finish();
  return is_whole;
}

bool KeyOrder::surely_precedes(size_t column, const Term& a, const Term& b) const {
  assert(column < size_ && !a.is_null && !b.is_null);
  const Column& own = columns_[column];
  NormalizedKey first;
  NormalizedKey second;
  return own.coder.add_to(first, a.value, a.comparer.coding, own.direction, KeyUse::kSearch) &&
         own.coder.add_to(second, b.value, b.comparer.coding, own.direction, KeyUse::kSearch) &&
         std::ranges::lexicographical_compare(first.bytes(), second.bytes());
}

int KeyOrder::compare(size_t column, Datum value, bool is_null, const Term& term) const {
  assert(column < size_ && !lock_order::holds_latch());
  if (is_null || term.is_null) {
    const int order = static_cast<int>(is_null) - static_cast<int>(term.is_null);
    return has_nulls_first(column) ? -order : order;
  }
  const Column& own = columns_[column];
  std::optional<int> order;
  if (is_string(term.comparer.coding))
    order = own.coder.compare_strings(value, term.value, term.comparer.coding);
  if (!order) {
    order = own.coder.quick != nullptr && term.comparer.function == own.function
                ? own.coder.quick->compare(value, term.value)
                : DatumGetInt32(
                      FunctionCall2Coll(term.comparer.function, own.collation, value, term.value));
  }
  const int sign = static_cast<int>(*order > 0) - static_cast<int>(*order < 0);
  return is_descending(column) ? -sign : sign;
}

int KeyOrder::compare(const KeyBuffer& key, Terms terms) const {
  int order = 0;
  for (size_t column = 0; order == 0 && column < terms.size(); column++) {
    order = compare(column, key.datum(column), key[column].is_null(), terms[column]);
  }
  return order;
}

}  // namespace mmrel
