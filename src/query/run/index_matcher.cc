// Joins through an index of the inner table: the tree join, the tree merge and the hash index join.
//
// Most keys are looked up directly in the index's structure. An ordinary index scan handles what a
// direct lookup cannot: a long run of duplicates, a concurrent writer, an inequality, a partly
// loaded index, and the predicate locks of SERIALIZABLE.
#include "mmrel/access/attach.h"
#include "mmrel/access/index/native.h"
#include "mmrel/access/mmhash/reader.h"
#include "mmrel/access/ttree/lookup.h"
#include "mmrel/query/run/matcher.h"
#include "mmrel/query/run/node.h"
#include "mmrel/shims/internals/statistics.h"

extern "C" {
#include "utils/builtins.h"
}

namespace mmrel {
namespace {

// Nodes and buckets are prefetched this many keys ahead.
constexpr size_t kKeysAhead = 8;

struct SearchKey {
  Attribute attribute;
  const Column* values = nullptr;
  // Compares the index's column with a value, or hashes a value.
  FmgrInfo function = {};
};

// A direct lookup in the index's structure, without an index scan.
class Lookup {
 public:
  // Must be called for each row before find, and early enough for a prefetch to help.
  virtual void prefetch(size_t row) = 0;
  // Stores as many candidates as fit, for a row without null keys. Returns nothing if the caller
  // has to use an index scan.
  virtual std::optional<Candidates> find(size_t row, std::span<Handle> room) = 0;

 protected:
  ~Lookup() = default;
};

class TreeLookup final : public Lookup {
 public:
  TreeLookup(Relation index, std::span<SearchKey* const> keys, Finger finger, MemoryContext context)
      : lookup_(index, entries_of(index), finger, context), keys_(keys), finger_(finger) {
    assert(keys.size() <= kMaxKeyColumns);
    for (SearchKey* key : keys) lookup_.add_column(&key->function);
  }

  void prefetch(size_t row) override {
    if (finger_ == Finger::kNone) recent_[row % kRecentKeys] = {row, with_key_of(row).prefetch()};
  }

  std::optional<Candidates> find(size_t row, std::span<Handle> room) override {
    const auto& [recent_row, prefix] = recent_[row % kRecentKeys];
    KeyLookup& lookup = with_key_of(row);
    return lookup.find(room, recent_row == row ? prefix : lookup.prefix());
  }

 private:
  static constexpr size_t kRecentKeys = 4 * kKeysAhead;

  // The prefix of a row that has been prefetched for, since that of a string takes time to make.
  struct RecentKey {
    size_t row = SIZE_MAX;
    PrefixRange prefix;
  };

  KeyLookup& with_key_of(size_t row) {
    for (size_t column = 0; column < keys_.size(); column++) {
      lookup_.set(column, keys_[column]->values->values[row]);
    }
    return lookup_;
  }

  KeyLookup lookup_;
  std::span<SearchKey* const> keys_;
  Finger finger_;
  RecentKey recent_[kRecentKeys];
};

class HashLookup final : public Lookup {
 public:
  HashLookup(Relation index, std::span<SearchKey* const> keys, MemoryContext context)
      : reader_(index, entries_of(index), context), keys_(keys) {}

  void prefetch(size_t row) override {
    assert(row < kBatchSize);
    CodeBuilder builder;
    for (size_t column = 0; column < keys_.size(); column++) {
      builder.add(
          reader_.hash(column, &keys_[column]->function, keys_[column]->values->values[row]));
    }
    codes_[row] = builder.code();
    reader_.entries.hash().prefetch(codes_[row]);
  }

  std::optional<Candidates> find(size_t row, std::span<Handle> room) override {
    Matches matches;
    reader_.entries.hash().find(codes_[row], matches);
    const size_t count = std::min(matches.count, room.size());
    if (!point_at_rows(reader_.entries, matches.refs().first(count), matches, room.data())) {
      return std::nullopt;
    }
    return Candidates{count, count == matches.count && !matches.more};
  }

 private:
  HashReader reader_;
  std::span<SearchKey* const> keys_;
  HashCode codes_[kBatchSize];
};

class IndexMatcher final : public Matcher {
 public:
  IndexMatcher(const JoinParts& parts, InnerTable inner)
      : parts_(parts),
        inner_(inner),
        index_(open_index_of(parts.state, parts.spec.index)),
        method_(*native_method_of(index_)),
        keys_(memory_in(context())),
        scan_keys_(memory_in(context())),
        key_check_(parts.evaluator) {
    for (OpExpr* condition : Members<OpExpr*>(parts.spec.keys)) add_key(*condition);
    key_check_.add(parts.spec.keys);
  }

  Rows* next_outer() override { return parts_.outer.next() ? &parts_.outer.rows() : nullptr; }

  void start(Selection rows, MatchMode mode) override {
    wanted_ = rows;
    next_ = prefetched_ = 0;
    is_scanning_ = false;
    mode_ = mode;
    if (rows.empty()) return;
    for (SearchKey* key : keys_) {
      key->values = &parts_.outer.rows().column(key->attribute);
      wanted_ = wanted_.without_nulls(*key->values, present_);
    }
    if (lookup_ == nullptr) open();
  }

  bool find() override {
    if (next_ == wanted_.size()) return false;
    const size_t count =
        in_fresh_memory(parts_.evaluator.row_memory(), [&] { return find_candidates(); });
    const size_t visible = parts_.pairs.finish_with_visible(count, inner_.source, inner_.lane);
    count_reads(index_, std::exchange(direct_searches_, 0), count, visible);
    if (method_.is_lookup_lossy || !are_equalities_) key_check_.apply(parts_.pairs.joined());
    return true;
  }

  void store_null_rows(size_t count) override {
    std::fill_n(parts_.pairs.joined().handles(inner_.lane), count, kNullRow);
  }

  void end() override {
    if (scan_ != nullptr) index_endscan(scan_);
    index_close(index_, NoLock);
  }

  Relation index() const override { return index_; }
  IndexScanDesc index_scan() const override { return scan_; }
  // On a standby the index may lag behind the new snapshot, and entries_of brings it up to date.
  void start_run() override {
    inner_.source.use_snapshot(parts_.state.ss.ps.state->es_snapshot);
    if (lookup_ != nullptr) entries_of(index_);
  }

  void explain(const Explainer& explainer) const override {
    explainer.name("Index", RelationGetRelationName(index_));
    explainer.count("Keys Looked Up", kWorkDone);
  }

 private:
  MemoryContext context() const { return parts_.evaluator.context(); }

  void add_key(OpExpr& condition) {
    const auto number = static_cast<int>(keys_.size());
    const Oid family = list_nth_oid(parts_.spec.families, number);
    int strategy = 0;
    Oid left = InvalidOid;
    Oid right = InvalidOid;
    get_op_opfamily_properties(condition.opno, family, false, &strategy, &left, &right);
    are_equalities_ &= strategy == method_.equality;

    SearchKey& key = *keys_.emplace_back(make_in<SearchKey>(
        context(),
        SearchKey{
            parts_.outer.attribute_for(static_cast<Expr*>(lsecond(condition.args))).attribute}));
    const Oid function = method_.lookup_function(family, left, right);
    if (!OidIsValid(function)) {
      ereport(ERROR, errcode(ERRCODE_UNDEFINED_FUNCTION),
              errmsg("missing support function for types %s and %s in index \"%s\"",
                     format_type_be(left), format_type_be(right), RelationGetRelationName(index_)),
              errhint("Add it to the index's operator family with ALTER OPERATOR FAMILY."));
    }
    fmgr_info_cxt(function, &key.function, context());
    const auto column = static_cast<AttrNumber>(list_nth_int(parts_.spec.index_columns, number));
    ScanKeyEntryInitialize(&scan_keys_.emplace_back(), 0, column, strategy, right,
                           condition.inputcollid, get_opcode(condition.opno), 0);
  }

  void open() {
    assert(lookup_ == nullptr);
    MemoryContext outer = MemoryContextSwitchTo(context());
    if (scan_ == nullptr) {
      scan_ =
          begin_index_scan(inner_.source.relation(), index_, parts_.state.ss.ps.state->es_snapshot,
                           static_cast<int>(keys_.size()));
    }
    const std::span keys(keys_.data(), keys_.size());
    if (!are_equalities_ || IsolationIsSerializable() || attach_index(index_).is_partly_loaded) {
      lookup_ = nullptr;
    } else if (method_.structure == Structure::kHash) {
      lookup_ = make_in<HashLookup>(context(), index_, keys, context());
    } else {
      lookup_ = make_in<TreeLookup>(
          context(), index_, keys,
          parts_.method == Method::kTreeMerge ? Finger::kKept : Finger::kNone, context());
    }
    MemoryContextSwitchTo(outer);
  }

  size_t find_candidates() {
    Pairs& pairs = parts_.pairs;
    const Selection rows = wanted_;
    Handle* const pointers = pairs.joined().handles(inner_.lane);
    BatchRow* const outer_rows = pairs.outer_rows();
    size_t count = 0;
    size_t searches = 0;
    while (next_ < rows.size() && count < pairs.capacity) {
      const BatchRow row = rows[next_];
      for (; lookup_ != nullptr && prefetched_ < std::min(next_ + kKeysAhead, rows.size());
           prefetched_++) {
        lookup_->prefetch(rows[prefetched_]);
      }
      Candidates found = {0, true};
      if (!pairs.settled.of[row]) {
        searches += is_scanning_ ? 0 : 1;
        found = search(row,
                       {pointers + count, mode_ == MatchMode::kFirst ? 1 : pairs.capacity - count});
      }
      for (size_t end = count + found.count; count < end; count++) outer_rows[count] = row;
      pairs.may_have_more.of[row] = !found.is_complete;
      if (found.is_complete || mode_ == MatchMode::kFirst) {
        is_scanning_ = false;
        next_++;
      }
    }
    add_count(parts_.state.ss.ps, kWorkDone, searches);
    return count;
  }

  // A row's candidates come either all from the direct lookup, or all from the index scan.
  Candidates search(size_t row, std::span<Handle> room) {
    assert(!room.empty() && (lookup_ == nullptr || next_ < prefetched_));
    if (!is_scanning_ && lookup_ != nullptr) {
      const std::optional<Candidates> found = lookup_->find(row, room);
      if (found && (found->is_complete || mode_ == MatchMode::kFirst)) {
        direct_searches_++;
        return *found;
      }
    }
    return scan(row, room);
  }

  [[gnu::noinline]] Candidates scan(size_t row, std::span<Handle> room) {
    assert(scan_ != nullptr);
    if (!std::exchange(is_scanning_, true)) {
      for (size_t key = 0; key < keys_.size(); key++) {
        scan_keys_[key].sk_argument = keys_[key]->values->values[row];
      }
      index_rescan(scan_, scan_keys_.data(), static_cast<int>(keys_.size()), nullptr, 0);
    }
    const size_t count = method_.take_rows(scan_, ForwardScanDirection, room);
    return {count, count < room.size()};
  }

  JoinParts parts_;
  InnerTable inner_;
  Relation index_;
  const NativeMethod& method_;
  bool are_equalities_ = true;
  Vector<SearchKey*> keys_;
  Vector<ScanKeyData> scan_keys_;
  Filter key_check_;

  IndexScanDesc scan_ = nullptr;
  Lookup* lookup_ = nullptr;
  size_t direct_searches_ = 0;

  Selection wanted_;
  BatchRow present_[kBatchSize];
  MatchMode mode_ = MatchMode::kAll;
  size_t next_ = 0;
  size_t prefetched_ = 0;
  // Whether the scan is in the middle of the next row's candidates.
  bool is_scanning_ = false;
};

}  // namespace

Matcher* match_by_index(const JoinParts& parts, InnerTable inner) {
  return make_in<IndexMatcher>(parts.evaluator.context(), parts, inner);
}

}  // namespace mmrel
