// clang-format off
#include <boost/sort/pdqsort/pdqsort.hpp>
// clang-format on
#include "mmrel/access/ttree/build.h"

#include "mmrel/access/attach.h"
#include "mmrel/access/ttree/method.h"
#include "mmrel/access/ttree/place.h"
#include "mmrel/txn/registry.h"
#include "mmrel/txn/transaction.h"

extern "C" {
#include "utils/datum.h"
}

namespace mmrel {
namespace {

struct Item {
  uint64_t prefix;
  uint64_t row : 62;
  uint64_t current : 1;   // not ended, so it counts for uniqueness
  uint64_t decisive : 1;  // no other key has this prefix
  FieldRef ref;
};

// Sorts the entries by prefix, and only those that tie by their keys.
class Build {
 public:
  Build(Relation relation, Relation index, IndexInfo* info, RowIndex& entries)
      : relation_(relation),
        index_(index),
        info_(info),
        context_(CurrentMemoryContext),
        ties_context_(new_context(context_, "ttree ties")),
        reader_(index, context_),
        items_(memory_in(context_)) {
    reader_.entries = &entries;
  }

  IndexBuildResult run() {
    const Table& table = table_of(relation_);
    items_.reserve(table.rows.usage().live_rows + table.demand.rows);
    const double rows = for_each_indexed_row(relation_, index_, info_,
                                             [this](auto... arguments) { add(arguments...); });

    const auto less = [](const Item& a, const Item& b) {
      return (static_cast<uint128>(a.prefix) << 64 | a.row) <
             (static_cast<uint128>(b.prefix) << 64 | b.row);
    };
    const std::span all(items_.data(), items_.size());
    boost::sort::pdqsort_branchless(all.begin(), all.end(), less);

    for (size_t first = 0, end = 0; first < all.size(); first = end) {
      CHECK_FOR_INTERRUPTS();
      for (end = first + 1; end < all.size() && all[end].prefix == all[first].prefix;) end++;
      const std::span<Item> ties = all.subspan(first, end - first);
      if (ties.size() > 1 && (info_->ii_Unique || !ties[0].decisive)) sort_ties(ties);
      for (const Item& item : ties) {
        if (!reader_.entries->tree().append({item.prefix, item.ref}, Urgency::kWithinLimit)) {
          fail_out_of_memory(relation_);
        }
      }
    }
    return {rows, static_cast<double>(all.size())};
  }

 private:
  struct Tie {
    Item item;
    Datum* keys;
    bool* nulls;
  };

  void add(RowId row, const Datum* keys, const bool* nulls, bool current) {
    Term terms[kMaxKeyColumns];
    const PrefixBuilder prefix =
        reader_.order.prefix_of(reader_.order.terms_of(keys, nulls, terms));
    const std::optional<FieldRef> ref = make_ref(*reader_.entries, index_, row, keys, nulls);
    if (!ref) fail_out_of_memory(relation_);
    items_.push_back(
        {prefix.low(), row.number(), current ? 1U : 0U, prefix.decisive() ? 1U : 0U, *ref});
  }

  // No slot is freed during a build.
  Tie read_key(const Item& item) {
    const size_t count = reader_.order.size();
    while (!reader_.key.read(*reader_.entries, item.ref, count)) CHECK_FOR_INTERRUPTS();
    auto* keys = static_cast<Datum*>(palloc(count * (sizeof(Datum) + sizeof(bool))));
    const Tie tie = {item, keys, reinterpret_cast<bool*>(keys + count)};
    for (size_t column = 0; column < count; column++) {
      const Value& value = reader_.key[column];
      tie.nulls[column] = value.is_null();
      tie.keys[column] = reader_.order.datum_in(reader_.key, column);
      if (!value.is_null() && !shape_of(RelationGetDescr(index_), column).attbyval) {
        tie.keys[column] = PointerGetDatum(std::memcpy(palloc(value.size), value.data, value.size));
      }
    }
    return tie;
  }

  int compare_keys(const Tie& a, const Tie& b) const {
    int order = 0;
    for (size_t column = 0; order == 0 && column < reader_.order.size(); column++) {
      order = reader_.order.compare(column, a.keys[column], a.nulls[column],
                                    reader_.order.term(column, b.keys[column], b.nulls[column]));
    }
    return order;
  }

  void sort_ties(std::span<Item> items) {
    MemoryContextSwitchTo(ties_context_);
    const std::span ties(array_in<Tie>(ties_context_, items.size()), items.size());
    for (size_t number = 0; number < items.size(); number++) ties[number] = read_key(items[number]);
    sort_interruptibly(ties, [this](const Tie& a, const Tie& b) {
      const int order = compare_keys(a, b);
      return order != 0 ? order
                        : static_cast<int>(a.item.row > b.item.row) -
                              static_cast<int>(a.item.row < b.item.row);
    });
    for (size_t number = 0; number < items.size(); number++) items[number] = ties[number].item;
    if (info_->ii_Unique) check_unique(ties);
    MemoryContextSwitchTo(context_);
    MemoryContextReset(ties_context_);
  }

  void check_unique(std::span<const Tie> ties) const {
    const Tie* previous = nullptr;
    for (const Tie& tie : ties) {
      const bool has_null =
          std::any_of(tie.nulls, tie.nulls + reader_.order.size(), std::identity());
      if (!tie.item.current || (has_null && !info_->ii_NullsNotDistinct)) continue;
      if (previous != nullptr && compare_keys(*previous, tie) == 0) fail_duplicate(*previous);
      previous = &tie;
    }
  }

  [[noreturn]] void fail_duplicate(const Tie& tie) const {
    const char* key = BuildIndexValueDescription(index_, tie.keys, tie.nulls);
    ereport(ERROR, errcode(ERRCODE_UNIQUE_VIOLATION),
            errmsg("could not create unique index \"%s\"", RelationGetRelationName(index_)),
            key != nullptr ? errdetail("Key %s is duplicated.", key)
                           : errdetail("Duplicate keys exist."),
            errtableconstraint(relation_, RelationGetRelationName(index_)));
  }

  Relation relation_;
  Relation index_;
  IndexInfo* info_;
  MemoryContext context_;
  MemoryContext ties_context_;
  IndexReader reader_;
  Vector<Item> items_;
};

// A row that is older than a column has no field for the column's default.
bool is_field(Relation relation, AttrNumber number) {
  return number > 0 && !TupleDescAttr(RelationGetDescr(relation), number - 1)->atthasmissing;
}

TableIndex& create_index(Relation relation, Relation index, Table& table) {
  const size_t count = IndexRelationGetNumberOfKeyAttributes(index);
  const std::span numbers(index->rd_index->indkey.values, count);
  uint16_t columns[kMaxKeyColumns];
  Width widths[kMaxKeyColumns];
  KeySource source;
  if (std::ranges::all_of(numbers, [&](AttrNumber number) { return is_field(relation, number); })) {
    std::ranges::transform(numbers, columns, [](AttrNumber number) { return number - 1; });
    source.columns = {columns, count};
  } else {
    source.widths = widths_of(RelationGetDescr(index), count, widths);
  }

  Arena& arena = shared_arena();
  auto* created = arena.create<TableIndex>(Urgency::kEssential, RelationGetRelid(index),
                                           columns_of(index), table.rows, source);
  if (created != nullptr && created->entries.usable()) return *created;
  if (created != nullptr) arena.destroy(created);
  fail_out_of_memory(relation);
}

// finish(index, result) has to mark the index as built, or drop it.
template <typename Finish>
void build_index(Relation relation, Relation index, IndexInfo* info, Finish finish) {
  Table& table = table_of(relation);
  TableIndex& created = create_index(relation, index, table);
  table.add_index(created);
  on_failure(
      [&] {
        IndexBuildResult result = {};
        in_new_context("ttree build",
                       [&] { result = Build(relation, index, info, created.entries).run(); });
        finish(created, result);
      },
      [&] { table.drop_index(&created); });
}

IndexBuildResult* build(Relation relation, Relation index, IndexInfo* info) {
  auto* totals = make_in<IndexBuildResult>(CurrentMemoryContext);
  build_index(relation, index, info, [&](TableIndex& created, const IndexBuildResult& result) {
    Table& table = table_of(relation);
    free_index_at(Ending::kAbort, table.key, created);
    if (const TableIndex* replaced = table.find_built_index(created.oid)) {
      free_index_at(Ending::kCommit, table.key, *replaced);
    }
    table.mark_built(created);
    *totals = result;
  });
  forget_entries(index);
  return totals;
}

}  // namespace

TableIndex& load_index(Relation relation, Relation index) {
  Table& table = table_of(relation);
  const Oid oid = RelationGetRelid(index);
  if (TableIndex* found = table.find_built_index(oid)) return *found;

  // The lock only saves work: the members of a parallel query do not wait for each other. The
  // server itself never locks a relation as an object.
  LockDatabaseObject(RelationRelationId, oid, 0, ExclusiveLock);
  if (table.find_built_index(oid) == nullptr) {
    as_owner_of(relation, [&] {
      // Running transactions may hold equal keys, and their insertions have been checked.
      IndexInfo* info = BuildIndexInfo(index);
      info->ii_Unique = false;
      build_index(relation, index, info,
                  [&](TableIndex& created, const IndexBuildResult& /*result*/) {
                    if (!table.mark_built_unless_rivalled(created)) table.drop_index(&created);
                  });
    });
  }
  UnlockDatabaseObject(RelationRelationId, oid, 0, ExclusiveLock);
  return *table.find_built_index(oid);
}

void add_build_callbacks(IndexAmRoutine& routine) { routine.ambuild = build; }

}  // namespace mmrel
