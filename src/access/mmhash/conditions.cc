#include "mmrel/access/mmhash/conditions.h"

extern "C" {
#include "access/hash.h"
#include "utils/lsyscache.h"
}

namespace mmrel {
namespace {

// Beyond this many combinations of several IN lists, reading every entry is likely to be cheaper.
constexpr size_t kMaxCodes = size_t{1} << 20;

bool is_list(const ScanKeyData& key) { return (key.sk_flags & SK_SEARCHARRAY) != 0; }
bool is_null(const ScanKeyData& key) { return (key.sk_flags & SK_ISNULL) != 0; }

// Equality is strict, so a null matches nothing. Only ON CONFLICT searches for nulls, in an index
// with NULLS NOT DISTINCT.
bool rules_out_all(const ScanKeyData& key) {
  return is_null(key) && (key.sk_flags & SK_SEARCHNULL) == 0;
}

bool is_equal(ScanKeyData& key, Datum value, Datum wanted) {
  return DatumGetBool(FunctionCall2Coll(&key.sk_func, key.sk_collation, value, wanted));
}

}  // namespace

void Conditions::set_keys(std::span<ScanKeyData> keys) {
  assert(conditions_.empty() || conditions_.size() == keys.size());
  codes_.clear();
  has_codes_ = std::ranges::any_of(keys, rules_out_all);
  if (has_codes_) return;
  if (conditions_.empty() && !keys.empty()) prepare(keys);

  if (lists_context_ != nullptr) {
    MemoryContextReset(lists_context_);
    for (Condition& condition : conditions_) {
      if (is_list(*condition.key)) hash_elements(condition);
    }
  }
  size_t combinations = 1;
  for (const Condition* condition : std::span(chosen_, reader_.size())) {
    if (condition == nullptr) return;
    if (!is_list(*condition->key)) continue;
    if (combinations > 1 && combinations * condition->elements.size() > kMaxCodes) return;
    combinations *= condition->elements.size();
  }

  has_codes_ = true;
  MemoryContext outer = reader_.enter_scratch();
  add_codes(0, {});
  MemoryContextSwitchTo(outer);
  if (codes_.size() < 2) return;
  std::sort(codes_.begin(), codes_.end());
  codes_.erase(std::unique(codes_.begin(), codes_.end()), codes_.end());
}

bool Conditions::accept() const {
  return std::ranges::all_of(conditions_, [&](const Condition& condition) {
    ScanKeyData& key = *condition.key;
    const size_t column = key.sk_attno - 1;
    if (reader_.key[column].is_null() || is_null(key)) {
      return reader_.key[column].is_null() && is_null(key);
    }
    const Datum value = reader_.key.datum(column);
    if (!is_list(key)) return is_equal(key, value, key.sk_argument);

    const uint32_t hash = reader_.hash(column, reader_.hash_function(column), value);
    auto element = std::ranges::lower_bound(condition.elements, hash, {}, &Element::hash);
    for (; element != condition.elements.end() && element->hash == hash; ++element) {
      if (is_equal(key, value, element->value)) return true;
    }
    return false;
  });
}

void Conditions::prepare(std::span<ScanKeyData> keys) {
  const std::span conditions(array_in<Condition>(context_, keys.size()), keys.size());
  for (size_t number = 0; number < keys.size(); number++) {
    ScanKeyData& key = keys[number];
    Condition& condition = conditions[number];
    const size_t column = key.sk_attno - 1;
    condition.key = &key;
    condition.hash_function = reader_.hash_function(column);
    if (chosen_[column] == nullptr || !is_list(key)) chosen_[column] = &condition;
    if (is_list(key) && lists_context_ == nullptr) {
      lists_context_ = new_context(context_, "mmhash IN lists");
    }

    const Oid type = key.sk_subtype;
    if (!OidIsValid(type) || type == index_->rd_opcintype[column]) continue;
    const Oid function = get_opfamily_proc(reader_.family(column), type, type, HASHSTANDARD_PROC);
    if (!OidIsValid(function)) {
      ereport(ERROR, errcode(ERRCODE_UNDEFINED_FUNCTION),
              errmsg("missing support function %d(%u,%u) for index \"%s\"", HASHSTANDARD_PROC, type,
                     type, RelationGetRelationName(index_)));
    }
    fmgr_info_cxt(function, &condition.across_types, context_);
    condition.hash_function = &condition.across_types;
  }
  conditions_ = conditions;
}

void Conditions::hash_elements(Condition& condition) {
  assert(is_list(*condition.key) && lists_context_ != nullptr);
  MemoryContext outer = MemoryContextSwitchTo(lists_context_);
  const std::span<const Datum> values = elements_of(condition.key->sk_argument);
  condition.elements = {array_in<Element>(lists_context_, values.size()), values.size()};
  std::ranges::transform(values, condition.elements.begin(), [&](Datum value) {
    CHECK_FOR_INTERRUPTS();
    return Element{reader_.hash(condition.key->sk_attno - 1, condition.hash_function, value),
                   value};
  });
  std::ranges::sort(condition.elements, {}, &Element::hash);
  MemoryContextSwitchTo(outer);
}

void Conditions::add_codes(size_t column, CodeBuilder code) {
  assert(column <= reader_.size());
  for (; column < reader_.size() && !is_list(*chosen_[column]->key); column++) {
    const Condition& condition = *chosen_[column];
    const ScanKeyData& key = *condition.key;
    code.add(is_null(key) ? 0 : reader_.hash(column, condition.hash_function, key.sk_argument));
  }
  if (column == reader_.size()) return codes_.push_back(code.code());
  for (const Element& element : chosen_[column]->elements) {
    CodeBuilder longer = code;
    longer.add(element.hash);
    add_codes(column + 1, longer);
  }
}

}  // namespace mmrel
