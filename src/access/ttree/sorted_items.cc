#include "mmrel/access/ttree/sorted_items.h"

namespace mmrel {
namespace {

constexpr size_t kItemsMergedAtOnce = 4096;
constexpr size_t kMostItemsPerRead = 8192;
// Where prefixes tie, keys are fetched from memory this far ahead in each run.
constexpr size_t kKeysAheadOfMerge = 4;

}  // namespace

SortedItems::SortedItems(const OpenIndex& open, ItemSpool& items, ItemCodes codes,
                         Uniqueness uniqueness)
    : open_(open),
      items_(items),
      uniqueness_(uniqueness),
      reader_(open.index, open.entries, CurrentMemoryContext),
      heap_(memory_in(CurrentMemoryContext)),
      merged_(memory_in(CurrentMemoryContext)) {
  BuildSorter sorter(open, uniqueness);
  if (codes == ItemCodes::kMissing) sorter.choose_pivots(items);
  size_t done = 0;
  items.change_each_chunk([&](std::span<BuildItem> chunk) {
    report_progress(Activity::kSortingEntries, std::exchange(done, done + chunk.size()),
                    items.size());
    if (codes == ItemCodes::kMissing) sorter.add_prefixes(chunk);
    sorter.sort(chunk);
    if (items.is_in_memory()) only_chunk_ = chunk;
  });
  if (!items.is_in_memory()) start_runs();
}

void SortedItems::start_runs() {
  items_.drop_buffer();
  const size_t chunk = items_.chunk_size();
  const size_t runs = (items_.size() + chunk - 1) / chunk;
  const size_t room = std::clamp<size_t>(chunk / runs, 1, kMostItemsPerRead);
  for (size_t first = 0; first < items_.size(); first += chunk) {
    const std::span buffer(array_in<BuildItem>(CurrentMemoryContext, room), room);
    const size_t end = std::min(first + chunk, items_.size());
    heap_.push_back(make_in<Run>(
        CurrentMemoryContext, Run{first, end, buffer, {}, KeyBuffer(CurrentMemoryContext), false}));
    refill(*heap_.back());
  }
  for (size_t at = heap_.size() / 2; at-- > 0;) sift_down(at);
}

std::span<const BuildItem> SortedItems::next() {
  if (items_.is_in_memory()) return std::exchange(only_chunk_, {});
  merged_.clear();
  while (!heap_.empty() && merged_.size() < kItemsMergedAtOnce) {
    CHECK_FOR_INTERRUPTS();
    Run& least = *heap_.front();
    if (uniqueness_ == Uniqueness::kChecked) check_unique(least);
    merged_.push_back(least.rest.front());
    least.rest = least.rest.subspan(1);
    least.has_key = false;
    if (least.rest.empty() && !refill(least)) {
      heap_.front() = heap_.back();
      heap_.pop_back();
    }
    sift_down(0);
  }
  return {merged_.data(), merged_.size()};
}

// False at the end of the run.
bool SortedItems::refill(Run& run) {
  const std::span into = run.buffer.first(std::min(run.buffer.size(), run.end - run.next));
  if (!into.empty()) items_.read(std::exchange(run.next, run.next + into.size()), into);
  run.rest = into;
  return !into.empty();
}

const KeyBuffer& SortedItems::key_of(Run& run) const {
  if (!std::exchange(run.has_key, true)) {
    if (run.rest.size() > kKeysAheadOfMerge)
      open_.entries.prefetch_key(run.rest[kKeysAheadOfMerge].ref);
    run.key.read_with_retry(open_.entries, run.rest.front().ref, reader_.order.size());
  }
  return run.key;
}

bool SortedItems::precedes(Run& a, Run& b) const {
  const BuildItem& first = a.rest.front();
  const BuildItem& second = b.rest.front();
  if (first.code == second.code && !first.decisive) {
    Term terms[kMaxKeyColumns];
    const int order = reader_.order.compare(key_of(a), reader_.order.terms_of(key_of(b), terms));
    if (order != 0) return order < 0;
  }
  return ByCodeAndRow()(first, second);
}

void SortedItems::sift_down(size_t at) {
  for (size_t child = 2 * at + 1; child < heap_.size(); at = child, child = 2 * at + 1) {
    if (child + 1 < heap_.size() && precedes(*heap_[child + 1], *heap_[child])) child++;
    if (!precedes(*heap_[child], *heap_[at])) return;
    std::swap(heap_[at], heap_[child]);
  }
}

// Equal keys of one chunk were found when it was sorted, but not those of different chunks.
void SortedItems::check_unique(Run& run) {
  const BuildItem& item = run.rest.front();
  if (!item.current) return;
  const std::optional<BuildItem> last = std::exchange(last_current_, item);
  if (!last || last->code != item.code) return;
  reader_.key.read_with_retry(open_.entries, last->ref, reader_.order.size());
  Term terms[kMaxKeyColumns];
  if (reader_.order.compare(key_of(run), reader_.order.terms_of(reader_.key, terms)) == 0)
    refuse_duplicate(open_, reader_.key);
}

}  // namespace mmrel
