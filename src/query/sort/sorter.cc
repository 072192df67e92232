#include "mmrel/query/sort/sorter.h"

namespace mmrel {
namespace {

constexpr size_t kFewestMergedRuns = 6;
constexpr size_t kMostMergedRuns = 512;
constexpr size_t kFewRows = 100;

size_t sort_memory() { return size_t{1024} * work_mem; }

}  // namespace

RowSorter::Load::Load(std::span<SortKey* const> keys, MemoryContext context,
                      MemoryContext row_memory)
    : records(bulk_memory_in(context)), values(memory_in(context)), columns(memory_in(context)) {
  for (SortKey* key : keys)
    columns.push_back(make_in<SortColumn>(context, *key, context, row_memory));
}

size_t RowSorter::Load::bytes() const {
  size_t total = records.size() * sizeof(Word) + values.bytes() + rows * ItemSorter::kBytesPerItem;
  for (const SortColumn* column : columns) total += column->bytes();
  return total;
}

void RowSorter::Load::clear() {
  rows = 0;
  records.clear();
  values.clear();
  for (SortColumn* column : columns) column->clear();
}

RowSorter::RowSorter(RecordLayout& layout, std::span<SortKey* const> keys, MemoryContext context,
                     MemoryContext row_memory)
    : layout_(layout),
      keys_(keys),
      context_(context),
      row_memory_(row_memory),
      rows_(context),
      reader_(layout, rows_),
      load_(make_in<Load>(context, keys, context, row_memory)),
      items_(bulk_memory_in(context), pause_for_interrupts),
      last_(memory_in(context)),
      last_memory_(memory_in(context)),
      tapes_(layout, context),
      runs_(memory_in(context)),
      merger_(keys, layout, tapes_, context) {
  assert(!keys.empty());
}

void RowSorter::clear() {
  load_->clear();
  items_.start(0);
  position_ = 0;
  last_.clear();
  tapes_.clear();
  runs_.clear();
}

void RowSorter::start(double expected_rows, size_t bound) {
  clear();
  bound_ = bound;
  if (bound != SIZE_MAX || expected_rows < kBatchSize) return;
  const size_t fitting =
      sort_memory() / ((layout_.words() + keys_.size()) * sizeof(Word) + ItemSorter::kBytesPerItem);
  const size_t rows =
      static_cast<size_t>(std::min(1.1 * expected_rows, static_cast<double>(fitting))) + kBatchSize;
  load_->records.reserve(rows * layout_.words());
  for (SortColumn* column : load_->columns) column->reserve(rows);
}

void RowSorter::store(Load& load, Rows& batch, Selection rows) {
  const size_t words = layout_.words();
  load.records.resize((load.rows + rows.size()) * words, boost::container::default_init);
  Word* records[kBatchSize];
  for (const size_t row : rows) records[row] = load.records.data() + load.rows++ * words;
  layout_.store(batch, rows, records, load.values);
  for (size_t key = 0; key < keys_.size(); key++)
    load.columns[key]->append(batch.column(keys_[key]->attribute), rows);
}

// Of rows that tie with the last one, that one came first, and so stays.
Selection RowSorter::ahead_of_last(Rows& batch, Selection rows, BatchRow* into) {
  int8_t orders[kBatchSize];
  BatchRow storage[kBatchSize];
  Selection tied = rows;
  for (size_t number = 0; number < keys_.size() && !tied.empty(); number++) {
    SortKey& key = *keys_[number];
    const Column& column = batch.column(key.attribute);
    const NullableDatum last = last_[number];
    key.order.with_comparison([&](auto compare) {
      tied = tied.where(storage, [&](size_t row) {
        const bool has_null = column.is_null(row) || last.isnull;
        const int order =
            has_null ? key.compare(column, row, last) : compare(column.values[row], last.value);
        orders[row] = static_cast<int8_t>(order);
        return order == 0;
      });
    });
  }
  return rows.where(into, [&](size_t row) { return orders[row] < 0; });
}

void RowSorter::add(Rows& batch, Selection rows) {
  constexpr size_t kFewestToDrop = 32;
  // Under a small bound, a few rows are enough to rule out most of the others.
  if (const size_t first = bound_ + kFewestToDrop;
      last_.empty() && bound_ <= kFewestToDrop && rows.size() > first) {
    add(batch, rows.first(first));
    rows = rows.subspan(first);
  }
  BatchRow storage[kBatchSize];
  if (!last_.empty()) rows = ahead_of_last(batch, rows, storage);
  if (rows.empty()) return;
  store(*load_, batch, rows);
  most_bytes_ = std::max(most_bytes_, load_->bytes());
  if (load_->rows > bound_ && load_->rows - bound_ >= std::max(bound_, kFewestToDrop))
    drop_beyond_bound();
  if (load_->bytes() > sort_memory() || load_->rows > ItemSorter::kMostItems - kBatchSize)
    write_run();
}

void RowSorter::sort_by_key(size_t key, ItemSorter::Items items) {
  const bool is_last = key + 1 == keys_.size();
  check_stack_depth();
  load_->columns[key]->sort(items_, items, is_last ? nullptr : load_->columns[key + 1],
                            [&](ItemSorter::Items run) {
                              if (!is_last) sort_by_key(key + 1, run);
                            });
}

// The server's quicksort has nothing to set up, and leaves rows that tie in the order that a stock
// Sort gives them. SQL promises none, but an application's tests tend to expect that one.
void RowSorter::sort_few(ItemSorter::Items items) {
  const Word* records[kFewRows];
  for (size_t row = 0; row < items.size(); row++)
    records[row] = load_->records.data() + row * layout_.words();
  reader_.point_at({records, items.size()});
  rows_.start(items.size());
  const auto compare = [](const void* a, const void* b, void* sorter) {
    auto& self = *static_cast<RowSorter*>(sorter);
    const size_t left = self.items_.number_of(*static_cast<const Word*>(a));
    const size_t right = self.items_.number_of(*static_cast<const Word*>(b));
    for (SortKey* key : self.keys_) {
      const Column& column = self.rows_.column(key->attribute);
      const int order = key->compare(column, left, {column.values[right], column.is_null(right)});
      if (order != 0) return order;
    }
    return 0;
  };
  qsort_arg(items.data(), items.size(), sizeof(Word), compare, this);
}

void RowSorter::sort_load() {
  const ItemSorter::Items items = items_.start(load_->rows);
  if (items.size() > 1) items.size() <= kFewRows ? sort_few(items) : sort_by_key(0, items);
  position_ = 0;
}

size_t RowSorter::next_in_memory(size_t most, const Word** records) {
  const size_t count = std::min(most, std::min(load_->rows, bound_) - position_);
  for (const Word item : items_.items().subspan(position_, count)) {
    *records = load_->records.data() + items_.number_of(item) * layout_.words();
    __builtin_prefetch(*records++, 0, 2);
  }
  position_ += count;
  return count;
}

void RowSorter::drop_beyond_bound() {
  assert(load_->rows > bound_);
  sort_load();
  if (spare_load_ == nullptr) spare_load_ = make_in<Load>(context_, keys_, context_, row_memory_);
  const Word* records[kBatchSize];
  while (const size_t count = next_in_memory(kBatchSize, records)) {
    reader_.point_at({records, count});
    rows_.start(count);
    store(*spare_load_, rows_, rows_.all());
  }
  last_.clear();
  last_memory_.clear();
  for (const SortKey* key : bound_ > 0 ? keys_ : keys_.first(0)) {
    const Column& column = rows_.column(key->attribute);
    const size_t row = rows_.size() - 1;
    last_.push_back({column.is_null(row) ? 0 : key->shape.retain(column.values[row], last_memory_),
                     column.is_null(row)});
  }
  load_->clear();
  std::swap(load_, spare_load_);
}

void RowSorter::write_run() {
  sort_load();
  Tape& run = runs_.emplace_back();
  const Word* records[kBatchSize];
  while (const size_t count = next_in_memory(kBatchSize, records)) {
    CHECK_FOR_INTERRUPTS();
    for (const Word* record : std::span(records, count)) tapes_.write(run, 0, record);
  }
  Tapes::rewind(run);
  load_->clear();
}

// Merges neighbours, so that rows that tie stay in their order, until one merge can take all.
void RowSorter::merge_runs() {
  const size_t width =
      std::clamp(sort_memory() / Merger::kBytesPerRun, kFewestMergedRuns, kMostMergedRuns);
  for (size_t first = 0; runs_.size() > width; first++) {
    if (first + 1 >= runs_.size()) first = 0;
    const size_t count = std::min({width, runs_.size() - first, runs_.size() - width + 1});
    merger_.start({&runs_[first], count});
    Tape merged;
    const Word* records[kBatchSize];
    while (const size_t found = merger_.next(kBatchSize, records)) {
      for (const Word* record : std::span(records, found)) tapes_.write(merged, 0, record);
    }
    Tapes::rewind(merged);
    runs_[first] = merged;
    const auto rest = runs_.begin() + static_cast<ptrdiff_t>(first);
    runs_.erase(rest + 1, rest + static_cast<ptrdiff_t>(count));
  }
  merger_.start({runs_.data(), runs_.size()});
}

void RowSorter::finish() {
  if (runs_.empty()) return sort_load();
  if (load_->rows > 0) write_run();
  merge_runs();
}

size_t RowSorter::next_records(size_t most, const Word** records) {
  most = std::min(most, kBatchSize);
  return runs_.empty() ? next_in_memory(most, records) : merger_.next(most, records);
}

size_t RowSorter::next(size_t most) {
  const Word* records[kBatchSize];
  const size_t count = next_records(most, records);
  reader_.point_at({records, count});
  rows_.start(count);
  return count;
}

void RowSorter::skip(size_t count) {
  if (runs_.empty()) {
    position_ += count;
    assert(position_ <= load_->rows);
    return;
  }
  const Word* records[kBatchSize];
  while (const size_t found = count > 0 ? next_records(count, records) : 0) count -= found;
}

bool RowSorter::rewind() {
  position_ = 0;
  return runs_.empty();
}

const char* RowSorter::method() const {
  if (bytes_spilled() > 0) return "external merge";
  return spare_load_ != nullptr ? "top-N" : "in memory";
}

}  // namespace mmrel
