#include "mmrel/query/sort/sort_column.h"

namespace mmrel {

SortColumn::SortColumn(SortKey& key, MemoryContext context, MemoryContext row_memory)
    : key_(key),
      context_(context),
      type_(key.type, row_memory),
      keys_(context),
      codes_(bulk_memory_in(context)),
      nulls_(bulk_memory_in(context)),
      values_(bulk_memory_in(context)),
      value_memory_(memory_in(context)) {
  if (key.order.has_codes()) return;
  keys_.add(type_);
  dictionary_.emplace(keys_, sizeof(Word), context);
}

void SortColumn::append(const Column& column, Selection rows) {
  assert(!is_ranked_);
  BatchRow storage[kBatchSize];
  const Selection present = rows.without_nulls(column, storage);
  Word codes[kBatchSize];
  bool are_exact = true;
  if (present.size() < rows.size()) rows.for_each([&](size_t row) { codes[row] = 0; });
  if (dictionary_) {
    const Column* const columns[] = {&column};
    keys_.read(columns, present);
    RowList added;
    dictionary_->find_or_add(present, SIZE_MAX, reinterpret_cast<Groups::Record*>(codes), added);
  } else {
    are_exact = key_.order.read_codes(column, present, codes);
  }

  const size_t first = codes_.size();
  codes_.resize(first + rows.size(), boost::container::default_init);
  std::ranges::transform(rows, &codes_[first], [&](size_t row) { return codes[row]; });
  if (present.size() < rows.size() || !nulls_.empty()) {
    nulls_.resize(codes_.size());
    std::ranges::transform(rows, &nulls_[first], [&](size_t row) { return column.is_null(row); });
  }
  if (are_exact && values_.empty()) return;
  values_.resize(codes_.size());
  std::ranges::transform(rows, &values_[first], [&](size_t row) {
    const bool is_needed = !column.is_null(row) && !key_.order.is_exact(codes[row]);
    return is_needed ? type_.shape().retain(column.values[row], value_memory_) : 0;
  });
}

void SortColumn::clear() {
  codes_.clear();
  nulls_.clear();
  values_.clear();
  value_memory_.clear();
  if (dictionary_) dictionary_->clear();
  is_ranked_ = false;
  comparisons_ = 0;
}

size_t SortColumn::bytes() const {
  const size_t of_dictionary =
      dictionary_
          ? dictionary_->bytes() + dictionary_->size() * (sizeof(Word) + ItemSorter::kBytesPerItem)
          : 0;
  return (codes_.size() + values_.size()) * sizeof(Word) + nulls_.size() + value_memory_.bytes() +
         of_dictionary;
}

// The dictionary is ranked once comparing the rows would have cost about as much.
bool SortColumn::has_codes_for(size_t rows) {
  if (!dictionary_ || is_ranked_) return true;
  comparisons_ += rows * (std::bit_width(rows) - 1);
  const size_t distinct = dictionary_->size();
  if (comparisons_ < distinct * (key_.order.is_string() ? 2 : std::bit_width(distinct) - 1))
    return false;
  rank_dictionary();
  return true;
}

// A record's payload is its rank.
void SortColumn::rank_dictionary() {
  Groups& dictionary = *dictionary_;
  MemoryContext memory = new_context(context_, "mmrel ranks");
  const std::span values(array_in<Word>(memory, dictionary.size()), dictionary.size());
  for (size_t at = 0; at < values.size(); at++)
    values[at] = dictionary.key_of(dictionary[at], 0).value;
  ItemSorter& sorter = *make_in<ItemSorter>(memory, bulk_memory_in(memory), pause_for_interrupts);
  const bool has_ties = sort_distinct_values(values, key_.order, sorter);

  Word rank = 0;
  size_t previous = 0;
  for (const Word& item : sorter.items()) {
    const size_t value = sorter.number_of(item);
    if (rank % kBatchSize == 0) CHECK_FOR_INTERRUPTS();
    if (rank == 0 || !has_ties || key_.order.compare(values[previous], values[value]) != 0) rank++;
    store_unaligned(dictionary[value], rank);
    previous = value;
  }
  MemoryContextDelete(memory);
  for (Word& code : codes_) code = code != 0 ? *std::bit_cast<const Word*>(code) : 0;
  is_ranked_ = true;
}

}  // namespace mmrel
