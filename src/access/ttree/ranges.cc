#include "mmrel/access/ttree/ranges.h"

extern "C" {
#include "access/nbtree.h"
#include "utils/lsyscache.h"
}

namespace mmrel {
namespace {

// Beyond this many combinations of IN lists, reading the rows is cheaper than probing for each.
constexpr size_t kMaxCombinations = 100000;

bool has(const ScanKeyData& key, int flags) { return (key.sk_flags & flags) != 0; }
size_t column_of(const ScanKeyData& key) { return key.sk_attno - 1; }

ScanKeyData* members_of(const ScanKeyData& header) {
  return reinterpret_cast<ScanKeyData*>(DatumGetPointer(header.sk_argument));
}

// Index operators are strict.
bool matches_nothing(const ScanKeyData& key) {
  if (has(key, SK_ROW_HEADER)) return has(*members_of(key), SK_ISNULL);
  return has(key, SK_ISNULL) && !has(key, SK_SEARCHNULL | SK_SEARCHNOTNULL);
}

bool is_equality(const ScanKeyData& key) {
  return has(key, SK_SEARCHNULL) ||
         (!has(key, SK_ROW_HEADER | SK_SEARCHNOTNULL) && key.sk_strategy == BTEqualStrategyNumber);
}

}  // namespace

void Ranges::release() {
  if (lists_context_ != nullptr) MemoryContextDelete(lists_context_);
  if (states_ != nullptr) pfree(states_);
}

void Ranges::set_keys(std::span<const ScanKeyData> keys) {
  size_ = std::any_of(keys.begin(), keys.end(), matches_nothing) ? 0 : 1;
  if (size_ == 0) return;
  if (states_ == nullptr && !keys.empty()) prepare(keys);
  if (lists_context_ != nullptr) MemoryContextReset(lists_context_);

  list_count_ = equal_columns_ = 0;
  needs_recheck_ = false;
  while (equal_columns_ < order_.size() && add_equality(keys, equal_columns_)) equal_columns_++;
  start_.size = end_.size = equal_columns_;
  start_.edge = Edge::kBefore;
  end_.edge = Edge::kAfter;

  size_t used = equal_columns_;
  if (used < keys.size() && equal_columns_ < order_.size())
    used += add_bounds(keys, equal_columns_);
  if (used < keys.size()) needs_recheck_ = true;
}

PrefixRange Ranges::select(size_t number, Place& start, Place& end) {
  assert(number < size_);
  for (size_t list = list_count_; list-- > 0;) {
    const auto& [column, elements] = lists_[list];
    start_.terms[column].value = end_.terms[column].value = elements[number % elements.size()];
    number /= elements.size();
  }
  const Terms first(start_.terms, start_.size);
  const Terms last(end_.terms, end_.size);
  const PrefixRange prefix = order_.prefix_of(first);
  const bool same = first.size() == equal_columns_ && last.size() == equal_columns_;
  start.set(first, prefix, start_.edge);
  end.set(last, same ? prefix : order_.prefix_of(last), end_.edge);
  return prefix;
}

void Ranges::prepare(std::span<const ScanKeyData> keys) {
  auto* states = array_in<KeyState>(context_, keys.size());
  for (size_t number = 0; number < keys.size(); number++) {
    const ScanKeyData& key = keys[number];
    KeyState& state = states[number];
    const size_t column = column_of(key);
    const Oid own_type = index_->rd_opcintype[column];
    const Oid type = OidIsValid(key.sk_subtype) ? key.sk_subtype : own_type;

    state.comparer = order_.term(column, 0, false).comparer;
    if (type != own_type) {
      look_up(state.across_types, column, own_type, type);
      state.comparer = order_.comparer(column, &state.across_types);
    }
    if (has(key, SK_SEARCHARRAY) && is_equality(key))
      look_up(state.among_elements, column, type, type);
  }
  states_ = states;
}

void Ranges::look_up(FmgrInfo& function, size_t column, Oid left, Oid right) const {
  const Oid oid = get_opfamily_proc(index_->rd_opfamily[column], left, right, BTORDER_PROC);
  if (!OidIsValid(oid)) {
    ereport(ERROR, errcode(ERRCODE_UNDEFINED_FUNCTION),
            errmsg("missing support function %d(%u,%u) for attribute %zu of index \"%s\"",
                   BTORDER_PROC, left, right, column + 1, RelationGetRelationName(index_)));
  }
  fmgr_info_cxt(oid, &function, context_);
}

bool Ranges::add_equality(std::span<const ScanKeyData> keys, size_t column) {
  const ScanKeyData* chosen = nullptr;
  for (const ScanKeyData& key : keys) {
    if (column_of(key) != column || !is_equality(key)) continue;
    if (chosen == nullptr || !has(key, SK_SEARCHARRAY)) chosen = &key;
  }
  if (chosen == nullptr) return false;

  KeyState& state = states_[chosen - keys.data()];
  if (has(*chosen, SK_SEARCHARRAY)) {
    const std::span<const Datum> elements = sorted_elements(*chosen, state);
    if (size_ > 1 && size_ * elements.size() > kMaxCombinations) return false;
    lists_[list_count_++] = {column, elements};
    size_ *= elements.size();
  }
  start_.terms[column] =
      end_.terms[column] = {chosen->sk_argument, has(*chosen, SK_SEARCHNULL), state.comparer};
  return true;
}

std::span<const Datum> Ranges::sorted_elements(const ScanKeyData& key, KeyState& state) {
  assert(has(key, SK_SEARCHARRAY) && is_equality(key));
  if (lists_context_ == nullptr) lists_context_ = new_context(context_, "ttree IN lists");
  MemoryContext outer = MemoryContextSwitchTo(lists_context_);
  const std::span<Datum> elements = elements_of(key.sk_argument);
  const auto compare = [&](Datum a, Datum b) {
    return order_.compare(column_of(key), a, false,
                          {b, false, {&state.among_elements, Coding::kNone}});
  };
  sort_interruptibly(elements, compare);
  const auto end = std::unique(elements.begin(), elements.end(),
                               [&](Datum a, Datum b) { return compare(a, b) == 0; });
  MemoryContextSwitchTo(outer);
  return {elements.begin(), end};
}

// Returns the number of keys that the bounds stand for.
size_t Ranges::add_bounds(std::span<const ScanKeyData> keys, size_t column) {
  size_t used = 0;
  for (const ScanKeyData& key : keys) {
    if (column_of(key) != column || has(key, SK_SEARCHARRAY)) continue;
    used++;
    if (has(key, SK_ROW_HEADER)) {
      add_row_bound(key, column);
    } else if (!has(key, SK_SEARCHNOTNULL)) {
      Bound& bound = bound_for(column, key.sk_strategy);
      const bool inclusive = key.sk_strategy == BTLessEqualStrategyNumber ||
                             key.sk_strategy == BTGreaterEqualStrategyNumber;
      if (bound.size > column) needs_recheck_ = true;
      tighten(bound, column, {key.sk_argument, false, states_[&key - keys.data()].comparer},
              inclusive == (&bound == &start_) ? Edge::kBefore : Edge::kAfter);
    }
  }

  // None of these keys matches a null, so the range excludes the nulls.
  Bound& null_side = order_.has_nulls_first(column) ? start_ : end_;
  if (used > 0 && null_side.size == column) {
    tighten(null_side, column, order_.term(column, 0, true),
            &null_side == &start_ ? Edge::kAfter : Edge::kBefore);
  }
  return used;
}

// If a column has several bounds on one side, any of them is correct, since all are rechecked.
// Their codes tell which is the tightest.
void Ranges::tighten(Bound& bound, size_t column, const Term& term, Edge edge) const {
  assert(bound.size >= column);
  if (bound.size > column) {
    const Term& present = bound.terms[column];
    if (!(&bound == &start_ ? order_.surely_precedes(column, present, term)
                            : order_.surely_precedes(column, term, present))) {
      return;
    }
  }
  bound.terms[column] = term;
  bound.size = column + 1;
  bound.edge = edge;
}

// Uses the leading members of a row comparison, as far as they match consecutive index columns of
// the same direction.
void Ranges::add_row_bound(const ScanKeyData& header, size_t column) {
  assert(has(header, SK_ROW_HEADER));
  needs_recheck_ = true;
  Bound& bound = bound_for(column, header.sk_strategy);
  bound.size = column;
  bound.edge = &bound == &start_ ? Edge::kBefore : Edge::kAfter;
  for (ScanKeyData* member = members_of(header);
       column_of(*member) == bound.size && !has(*member, SK_ISNULL) &&
       order_.is_descending(bound.size) == order_.is_descending(column);
       member++) {
    bound.terms[bound.size] = {member->sk_argument, false,
                               order_.comparer(bound.size, &member->sk_func)};
    bound.size++;
    if (has(*member, SK_ROW_END)) break;
  }
}

Ranges::Bound& Ranges::bound_for(size_t column, StrategyNumber strategy) {
  assert(strategy != BTEqualStrategyNumber);
  return (strategy > BTEqualStrategyNumber) != order_.is_descending(column) ? start_ : end_;
}

}  // namespace mmrel
