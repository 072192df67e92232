#include "mmrel/query/expr/dictionary.h"

namespace mmrel {
namespace {

constexpr size_t kLookupsPerTrial = 8192;
constexpr size_t kMostDictionaryBytes = size_t{64} << 20;

Keys& with_key(Keys& keys, KeyType& type) {
  keys.add(type);
  return keys;
}

// Hashing a long value may cost far more than the function, which need not read all of it.
bool has_long_value(TypeShape shape, const Column& column, Selection rows) {
  return shape.length == -1 && std::ranges::any_of(rows, [&](size_t row) {
           return !column.is_null(row) &&
                  shape.size_of(column.values[row]) > StringRef::kLongestInHeap;
         });
}

}  // namespace

Dictionary::Dictionary(Oid argument_type, MemoryContext context, MemoryContext row_memory)
    : type_(argument_type, row_memory),
      keys_(context),
      values_(with_key(keys_, type_), sizeof(Entry), context) {}

// While the dictionary grows, even a few repeats promise more. Once it is full, half must be found.
bool Dictionary::encode(const Column& argument, Selection rows, Entry** entries) {
  const size_t limit = std::min(size_t{1024} * work_mem, kMostDictionaryBytes);
  if (lookups_ >= kLookupsPerTrial) {
    const size_t hits = lookups_ - misses_;
    is_worthwhile_ = hits >= (values_.bytes() < limit ? lookups_ / 100 : lookups_ / 2);
    lookups_ = misses_ = 0;
  }
  if (!is_worthwhile_ || has_long_value(type_.shape(), argument, rows)) return false;

  const Column* const columns[] = {&argument};
  keys_.read(columns, rows);
  RowList added;
  misses_ += values_.find_or_add(rows, limit, reinterpret_cast<Groups::Record*>(entries), added);
  misses_ += added.size();
  lookups_ += rows.size();
  return true;
}

void Dictionary::clear() { values_.clear(); }

}  // namespace mmrel
