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

  // The server's hash of a name takes no notice of the collation, as its equality does.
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

  void add_code(BuildItem& item) {
    CHECK_FOR_INTERRUPTS();
    read_key(item);
    MemoryContext outer = reader_.enter_scratch();
    item.code = order_code(reader_.code_of(keys_, nulls_));
    MemoryContextSwitchTo(outer);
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
  void read_key(const BuildItem& item) {
    own_key_.read_steady(reader_.entries, item.ref, reader_.size());
    own_key_.unpack(reader_.size(), keys_, nulls_);
  }

  void check_unique(const BuildItem& item) {
    Matches chain;
    table_.find(code_of(item), chain);
    if (chain.count == 0) return;
    read_key(item);
    if (is_exempt(index_, nulls_)) return;
    for_each_batch(table_, chain, [&](const Matches& matches) {
      for (const FieldRef ref : matches.refs()) {
        reader_.key.read_steady(reader_.entries, ref, reader_.size());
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
  Datum keys_[kMaxKeyColumns] = {};
  bool nulls_[kMaxKeyColumns] = {};
};

}  // namespace

void grow_ahead(LinearHash& table, size_t entries) {
  for (size_t size = 0; size < entries;) {
    CHECK_FOR_INTERRUPTS();
    size = std::min(size + kItemsBetweenGrowths, entries);
    table.reserve(size, Urgency::kWithinLimit);
  }
}

void add_hash_codes(Relation relation, Relation index, RowIndex& entries,
                    std::span<BuildItem> items) {
  HashFiller filler(relation, index, entries);
  for (BuildItem& item : items) filler.add_code(item);
}

void merge_into_mmhash(Relation relation, Relation index, RowIndex& entries,
                       std::span<const BuildItem> items) {
  HashFiller(relation, index, entries).insert(items, Uniqueness::kTrusted);
}

IndexBuildResult fill_mmhash(Relation relation, Relation index, IndexInfo* info,
                             RowIndex& entries) {
  HashFiller filler(relation, index, entries);
  if (index->rd_index->indisunique) filler.refuse_if_inconsistent();
  Vector<BuildItem> items(memory_in(CurrentMemoryContext));
  const double rows = list_items(relation, index, info, entries, items);
  for (BuildItem& item : items) filler.add_code(item);

  // Splitting empty buckets is cheap. Keys that may repeat could need far fewer.
  if (index->rd_index->indisunique) grow_ahead(entries.hash(), items.size());

  // Ended rows come last, so that they are in nobody's way.
  const std::span all(items.data(), items.size());
  const auto ended =
      std::partition(all.begin(), all.end(), [](const BuildItem& item) { return item.current; });
  const std::span current(all.begin(), ended);
  for (size_t done = 0; done < current.size(); done += kItemsBetweenReports) {
    report_progress(Activity::kAddingEntries, done, all.size());
    filler.insert(current.subspan(done, std::min(kItemsBetweenReports, current.size() - done)),
                  uniqueness_of(info));
  }
  filler.insert({ended, all.end()}, Uniqueness::kTrusted);
  return {rows, static_cast<double>(items.size())};
}

}  // namespace mmrel
