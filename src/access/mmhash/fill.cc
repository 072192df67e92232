// Filling an empty hash table with the entries of a table's rows.
#include "mmrel/access/index/unique.h"
#include "mmrel/access/mmhash/method.h"
#include "mmrel/access/mmhash/reader.h"

extern "C" {
#include "utils/fmgroids.h"
#include "utils/lsyscache.h"
}

namespace mmrel {
namespace {

// Buckets are fetched from memory this far ahead.
constexpr size_t kItemsAhead = 12;
constexpr size_t kItemsBetweenGrowths = size_t{1} << 16;
constexpr size_t kItemsBetweenReports = size_t{1} << 14;

HashCode code_of(const BuildItem& item) { return hash_code(item.code); }

class HashFiller {
 public:
  HashFiller(Relation relation, Relation index, RowIndex& entries)
      : relation_(relation),
        index_(index),
        table_(entries.hash()),
        reader_(index, entries, CurrentMemoryContext),
        own_key_(CurrentMemoryContext) {}

  // The server's hash function for `name` ignores the collation but its equality does not, so equal
  // names could get different codes.
  void refuse_if_inconsistent() const {
    for (size_t column = 0; column < reader_.size(); column++) {
      if (reader_.hash_function(column)->fn_oid != F_HASHNAME ||
          get_collation_isdeterministic(index_->rd_indcollation[column])) {
        continue;
      }
      ereport(ERROR, errcode(ERRCODE_FEATURE_NOT_SUPPORTED),
              errmsg("an mmhash index cannot keep names unique in a nondeterministic collation"),
              errhint("Use a btree index, or type text."));
    }
  }

  // Gives the items their codes and inserts them. `total` is for the report of progress.
  void add(std::span<BuildItem> items, Uniqueness uniqueness, size_t total) {
    while (!items.empty()) {
      report_progress(Activity::kAddingEntries, added_, total);
      const std::span some = items.first(std::min(kItemsBetweenReports, items.size()));
      for (BuildItem& item : some) add_code(item);
      insert(some, uniqueness);
      added_ += some.size();
      items = items.subspan(some.size());
    }
  }

  void insert(std::span<const BuildItem> items, Uniqueness uniqueness) {
    for (size_t number = 0; number < items.size(); number++) {
      CHECK_FOR_INTERRUPTS();
      if (number + kItemsAhead < items.size())
        table_.prefetch(code_of(items[number + kItemsAhead]));
      const BuildItem& item = items[number];
      if (uniqueness == Uniqueness::kChecked) check_unique(item);
      if (table_.insert(code_of(item), item.ref, Urgency::kWithinLimit) != Insertion::kDone) {
        fail_out_of_memory(relation_);
      }
    }
  }

 private:
  void add_code(BuildItem& item) {
    CHECK_FOR_INTERRUPTS();
    read_key(item);
    MemoryContext outer = reader_.enter_scratch();
    item.code = order_code(reader_.code_of(keys_, nulls_));
    MemoryContextSwitchTo(outer);
  }

  void read_key(const BuildItem& item) {
    own_key_.read_with_retry(reader_.entries, item.ref, reader_.size());
    own_key_.unpack(reader_.size(), keys_, nulls_);
  }

  void check_unique(const BuildItem& item) {
    Matches chain;
    table_.find(code_of(item), chain);
    if (chain.count == 0) return;
    read_key(item);
    if (is_exempt_from_uniqueness(index_, nulls_)) return;
    for_each_batch(table_, chain, [&](const Matches& matches) {
      for (const KeyRef ref : matches.refs()) {
        reader_.key.read_with_retry(reader_.entries, ref, reader_.size());
        if (reader_.has_key(keys_, nulls_))
          fail_duplicate_in_build(relation_, index_, keys_, nulls_);
      }
      return true;
    });
  }

  Relation relation_;
  Relation index_;
  LinearHash& table_;
  HashReader reader_;
  KeyBuffer own_key_;
  size_t added_ = 0;
  Datum keys_[kMaxKeyColumns] = {};
  bool nulls_[kMaxKeyColumns] = {};
};

}  // namespace

// Grows the table up front. Entries that come in the order of their buckets would otherwise all
// start out in a few chains.
void reserve_buckets(RowIndex& entries, size_t count) {
  for (size_t size = 0; size < count;) {
    CHECK_FOR_INTERRUPTS();
    size = std::min(size + kItemsBetweenGrowths, count);
    entries.hash().reserve(size, Urgency::kWithinLimit);
  }
}

// Only fill_mmhash looks for duplicates. All other items come from an index that was unique.
void hash_and_merge(const OpenIndex& open, ItemSpool& items, Uniqueness /*uniqueness*/) {
  HashFiller filler(open.table, open.index, open.entries);
  items.for_each_chunk(
      [&](std::span<BuildItem> chunk) { filler.add(chunk, Uniqueness::kTrusted, items.size()); });
}

void merge_into_mmhash(const OpenIndex& open, std::span<const BuildItem> items) {
  HashFiller(open.table, open.index, open.entries).insert(items, Uniqueness::kTrusted);
}

IndexBuildResult fill_mmhash(const OpenIndex& open, IndexInfo* info) {
  auto [relation, index, entries] = open;
  HashFiller filler(relation, index, entries);
  if (index->rd_index->indisunique) filler.refuse_if_inconsistent();
  ItemSpool items;
  const double rows = list_items(relation, index, info, entries, items);

  // Grow first, since splitting empty buckets is cheap. A non-unique index could need far fewer
  // buckets than it has entries.
  if (index->rd_index->indisunique) reserve_buckets(entries, items.size());

  // Ended rows are inserted last, so that the uniqueness check does not take them for duplicates.
  for (const bool current : {true, false}) {
    items.for_each_chunk([&](std::span<BuildItem> chunk) {
      const auto others = std::partition(chunk.begin(), chunk.end(), [&](const BuildItem& item) {
        return (item.current != 0) == current;
      });
      filler.add({chunk.begin(), others}, current ? uniqueness_of(info) : Uniqueness::kTrusted,
                 items.size());
    });
  }
  items.release();
  return {rows, static_cast<double>(items.size())};
}

}  // namespace mmrel
