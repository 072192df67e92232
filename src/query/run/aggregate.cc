// The aggregate node, which also does DISTINCT. Each grouping set has a hash table of its own. Once
// their memory is full, rows that would start a new group are spilled to temporary files for later
// passes.
#include <cassert>

#include "mmrel/query/rows/groups.h"
#include "mmrel/query/rows/spill.h"
#include "mmrel/query/run/node.h"
#include "mmrel/query/run/transition.h"

namespace mmrel {
namespace {

// A group's payload is a record of the input's other columns that the results read, and then the
// states.
struct GroupingSet {
  GroupingSet(const List* its_positions, MemoryContext context)
      : positions(its_positions), keys(context), attributes(memory_in(context)) {}

  // Of its keys, among all keys of the node.
  const List* positions;
  Keys keys;
  Vector<Attribute> attributes;
  Groups* groups = nullptr;
  bool is_full = false;
};

class AggregateNode final : public QueryNode {
 public:
  AggregateNode(CustomScanState& state, int flags)
      : QueryNode(state),
        spec_(spec_of<AggregateSpec>(plan())),
        input_(state, evaluator_, 0, flags & ~EXEC_FLAG_REWIND),
        state_memory_(new_context(context(), "mmrel states")),
        keys_(input_.keys_for(spec_.keys)),
        others_(memory_in(context())),
        results_(memory_in(context())),
        steps_(memory_in(context())),
        sets_(memory_in(context())),
        result_memory_(memory_in(context())) {
    input_.expect_whole_read();
    for (const TypedAttribute& column : input_.columns_among(result_attributes())) {
      const auto is_it = [&](const InputKey& key) {
        return key.column.attribute == column.attribute;
      };
      std::ranges::any_of(keys_, is_it) ? add_result(column.attribute) : others_.push_back(column);
    }
    other_layout_ =
        make_in<RecordLayout>(context(), input_.rows(), others_, Retention::kPointers, context());
    other_reader_.emplace(*other_layout_, rows_);
    payload_size_ = other_layout_->words() * sizeof(Word);
    key_result_count_ = results_.size();
    add_aggregates();
    for (int at = 0; at < list_length(spec_.groupings); at++)
      add_result(input_.end() + list_length(spec_.arguments) + at);
    for (const List* positions : Members<List*>(spec_.sets)) add_set(positions);
  }

  // Reuses the groups if none were spilled and no parameter of theirs has changed. Without keys the
  // input runs again, as under a stock Aggregate, which shows if it is volatile.
  void rescan() override {
    QueryNode::rescan();
    next_set_ = next_group_ = 0;
    const bool has_changed = input_.propagate_parameters();
    const auto is_repeatable = [](const Step& step) {
      return step.transition->aggregator().is_repeatable();
    };
    if (has_started_ && !has_changed && !has_split_ && !keys_.empty() &&
        std::ranges::all_of(steps_, is_repeatable))
      return;
    if (spill_ != nullptr) spill_->clear();
    input_.restart();
    has_started_ = has_split_ = false;
  }

  void end() override { finish_run(); }

  void finish_run() override {
    for (const Step& step : steps_) step.transition->aggregator().reset();
    if (spill_ != nullptr) spill_->clear();
  }

 private:
  // An attribute that the node fills in: a key, an aggregate or a GROUPING().
  struct Result {
    Attribute attribute;
    LazyColumn column;
  };

  // Aggregates that share their states. Their results are neighbours in results_.
  struct Step {
    Transition* transition;
    size_t offset;
    size_t first_result;
    size_t result_count;
  };

  void explain_method(const Explainer& explainer) const override {
    if (spec_.mode != AggregateMode::kWhole)
      explainer.text("Partial Mode",
                     spec_.mode == AggregateMode::kPartial ? "Partial" : "Finalize");
    if (sets_.size() == 1) return explainer.expressions("Group Key", spec_.keys.expressions);
    List* sets = NIL;
    for (const GroupingSet* set : sets_) {
      StringInfo text = makeStringInfo();
      for (int at = 0; at < list_length(set->positions); at++) {
        appendStringInfo(
            text, "%s%s", at > 0 ? ", " : "",
            explainer.deparse(list_nth(spec_.keys.expressions, list_nth_int(set->positions, at))));
      }
      sets = lappend(sets, psprintf("(%s)", text->data));
    }
    explainer.texts("Grouping Sets", sets);
  }

  void explain_work(const Explainer& explainer) const override {
    size_t spilled = spill_ != nullptr ? spill_->bytes() : 0;
    for (const Step& step : steps_) spilled += step.transition->aggregator().bytes_spilled();
    if (!keys_.empty()) {
      explainer.count("Groups", kWorkDone);
      explainer.memory("Memory Usage", most_bytes_);
    }
    explainer.memory("Disk Usage", spilled);
  }

  void add_result(Attribute attribute) {
    rows_.define_computed(attribute);
    results_.push_back({attribute, {}});
  }

  AggregateCall call_of(int number) const {
    const auto* aggref = castNode(Aggref, list_nth_node(TargetEntry, plan().custom_scan_tlist,
                                                        static_cast<int>(input_.end()) + number)
                                              ->expr);
    return {AggregateDefinition(aggref->aggfnoid, aggref->args),
            aggref->aggtype,
            aggref->inputcollid,
            aggref,
            SpecReader::list_at(spec_.arguments, number),
            SpecReader::list_at(spec_.direct_arguments, number)};
  }

  // The planner gives one number to the aggregates that have the same transition.
  void add_aggregates() {
    Bitmapset* added = nullptr;
    for (int first = 0; first < list_length(spec_.arguments); first++) {
      if (bms_is_member(first, added)) continue;
      auto& calls = *make_in<Vector<AggregateCall>>(context(), memory_in(context()));
      const size_t first_result = results_.size();
      for (int number = first; number < list_length(spec_.arguments); number++) {
        const AggregateCall call = call_of(number);
        if (number > first && (call.aggref->aggtransno != calls[0].aggref->aggtransno ||
                               call.definition.family != calls[0].definition.family)) {
          continue;
        }
        calls.push_back(call);
        added = bms_add_member(added, number);
        add_result(input_.end() + number);
      }
      const AggregatorSpec spec = {evaluator_,
                                   {calls.data(), calls.size()},
                                   spec_.mode,
                                   state_memory_,
                                   !keys_.empty() || list_length(spec_.sets) > 1};
      auto* transition = make_in<Transition>(
          context(), spec, static_cast<Expr*>(list_nth(spec_.filters, first)), input_);
      steps_.push_back({transition, payload_size_, first_result, calls.size()});
      payload_size_ += transition->aggregator().state_size();
    }
  }

  void add_set(const List* positions) {
    GroupingSet& set = *sets_.emplace_back(make_in<GroupingSet>(context(), positions, context()));
    for (int at = 0; at < list_length(positions); at++) {
      const InputKey& key = keys_[list_nth_int(positions, at)];
      set.keys.add(*key.type);
      set.attributes.push_back(key.column.attribute);
    }
    set.groups = make_in<Groups>(context(), set.keys, payload_size_, context());
  }

  HashSpill& spill() {
    if (spill_ != nullptr) return *spill_;
    Vector<TypedAttribute> needed = others_;
    for (const InputKey& key : keys_) needed.push_back(key.column);
    for (const Step& step : steps_)
      needed.insert(needed.end(), step.transition->attributes().begin(),
                    step.transition->attributes().end());
    auto* layout =
        make_in<RecordLayout>(context(), input_.rows(), needed, Retention::kPointers, context());
    return *(spill_ = make_in<HashSpill>(context(), *layout, context()));
  }

  size_t bytes() const {
    size_t total = MemoryContextMemAllocated(state_memory_, true);
    for (const GroupingSet* set : sets_) total += set->groups->bytes();
    return total;
  }

  // Aggregates the input for all sets, or a spilled part for one.
  void make_pass(bool of_input) {
    for (const Step& step : steps_) step.transition->aggregator().reset();
    for (GroupingSet* set : sets_) {
      set->groups->clear();
      set->is_full = false;
    }
    next_set_ = next_group_ = 0;
    while (of_input && input_.next()) {
      for (size_t set = 0; set < sets_.size(); set++) add_rows(set, input_.rows());
    }
    while (!of_input && spill_->read()) add_rows(spill_->kind(), spill_->reader().rows());

    for (size_t number = 0; number < sets_.size(); number++) {
      Groups& groups = *sets_[number]->groups;
      if (of_input && spec_.has_one_group && sets_[number]->keys.size() == 0 && groups.size() == 0)
        start_group(number, groups.add_only_group(), 0);
      add_count(state_.ss.ps, kWorkDone, groups.size());
    }
    if (std::ranges::none_of(sets_, &GroupingSet::is_full)) return;
    spill_->finish_split(sets_.size());
    has_split_ = true;
  }

  // The groups are given out set by set, each in the order of their making.
  void start_group(size_t set, Groups::Record record, size_t number) {
    constexpr int kBitsOfGroup = 40;
    for (const Step& step : steps_)
      step.transition->aggregator().start_group(record + step.offset, set << kBitsOfGroup | number);
  }

  void add_rows(size_t number, Rows& batch) {
    GroupingSet& set = *sets_[number];
    Groups& groups = *set.groups;
    Selection rows = batch.all();
    BatchRow storage[kBatchSize];
    RowList firsts;
    if (set.keys.size() > 0) {
      rows = find_groups(number, batch, firsts, storage);
    } else if (groups.size() == 0) {
      records_[0] = groups.add_only_group();
      firsts.add(0);
    }
    other_layout_->store(batch, firsts.rows(), reinterpret_cast<Word* const*>(records_),
                         groups.memory());
    if (std::ranges::any_of(steps_, [](const Step& step) {
          return step.transition->aggregator().needs_group_numbers();
        })) {
      size_t group = groups.size() - firsts.size();
      for (const size_t row : firsts.rows()) start_group(number, records_[row], group++);
    }
    for (const Step& step : steps_) {
      step.transition->add(
          batch, rows,
          set.keys.size() > 0 ? States(records_, step.offset) : States(groups[0] + step.offset));
    }
  }

  // Returns the rows that have a group, and spills the others. A set always has room for one group.
  Selection find_groups(size_t number, Rows& batch, RowList& firsts, BatchRow* storage) {
    GroupingSet& set = *sets_[number];
    Groups& groups = *set.groups;
    const size_t used = bytes();
    most_bytes_ = std::max(most_bytes_, used);
    const size_t room =
        std::max(get_hash_memory_limit(), used + (groups.size() == 0 ? 1 : 0)) - used;
    set.keys.read(batch, {set.attributes.data(), set.attributes.size()}, batch.all());
    const size_t refused =
        groups.find_or_add(batch.all(), set.is_full ? 0 : groups.bytes() + room, records_, firsts);
    if (firsts.size() > 0) most_bytes_ = std::max(most_bytes_, bytes());
    if (refused == 0) return batch.all();
    set.is_full = true;
    spill().write(batch,
                  batch.all().where(storage, [&](size_t row) { return records_[row] == nullptr; }),
                  set.keys.codes(), number);
    return batch.all().where(storage, [&](size_t row) { return records_[row] != nullptr; });
  }

  bool produce() override {
    if (!std::exchange(has_started_, true)) make_pass(true);
    while (next_set_ < sets_.size() && next_group_ == sets_[next_set_]->groups->size()) {
      next_set_++;
      next_group_ = 0;
    }
    if (next_set_ < sets_.size()) {
      give_groups(*sets_[next_set_]);
      return true;
    }
    if (spill_ == nullptr || !spill_->start_next_part()) return false;
    make_pass(false);
    rows_.clear();
    return true;
  }

  void give_groups(const GroupingSet& set) {
    const std::span columns(columns_.data(), results_.size());
    for (size_t at = 0; at < results_.size(); at++) {
      columns[at] = &results_[at].column.in(context());
      columns[at]->start();
      rows_.set_computed(results_[at].attribute, *columns[at]);
    }
    result_memory_.clear();
    const size_t most = std::min(sizes_.next(), set.groups->size() - next_group_);
    size_t count = 0;
    for (; count < most && result_memory_.bytes() < kMostBatchBytes; count++) {
      records_[count] = (*set.groups)[next_group_++];
      for (const Step& step : steps_) {
        step.transition->aggregator().finish(
            records_[count] + step.offset,
            {columns.subspan(step.first_result, step.result_count), count, result_memory_});
      }
    }
    for (size_t at = 0; at < key_result_count_; at++)
      give_key(set, results_[at].attribute, count, *columns[at]);
    size_t next = results_.size() - list_length(spec_.groupings);
    for (const List* positions : Members<List*>(spec_.groupings))
      std::fill_n(columns[next++]->values, count, grouping_of(positions, set));
    other_reader_->point_at({reinterpret_cast<const Word* const*>(records_), count});
    rows_.start(count);
  }

  // A key that the set lacks is null.
  void give_key(const GroupingSet& set, Attribute attribute, size_t count, Column& column) const {
    const auto key =
        static_cast<size_t>(std::ranges::find(set.attributes, attribute) - set.attributes.begin());
    for (size_t row = 0; row < count; row++) {
      const NullableDatum value = key < set.attributes.size()
                                      ? set.groups->key_of(records_[row], key)
                                      : NullableDatum{0, true};
      value.isnull ? column.set_null(row) : void(column.values[row] = value.value);
    }
  }

  static Word grouping_of(const List* positions, const GroupingSet& set) {
    Word bits = 0;
    for (int at = 0; at < list_length(positions); at++)
      bits = bits << 1 | (list_member_int(set.positions, list_nth_int(positions, at)) ? 0 : 1);
    return bits;
  }

  AggregateSpec spec_;
  Input input_;
  MemoryContext state_memory_;
  Vector<InputKey> keys_;
  Vector<TypedAttribute> others_;
  RecordLayout* other_layout_;
  std::optional<RecordReader> other_reader_;
  // The keys come first, and the GROUPING()s last.
  Vector<Result> results_;
  size_t key_result_count_;
  Vector<Step> steps_;
  size_t payload_size_;
  Vector<GroupingSet*> sets_;
  HashSpill* spill_ = nullptr;

  bool has_started_ = false;
  bool has_split_ = false;
  size_t next_set_ = 0;
  size_t next_group_ = 0;
  size_t most_bytes_ = 0;
  Scratch result_memory_;
  Vector<Column*> columns_{static_cast<size_t>(list_length(plan().custom_scan_tlist)),
                           memory_in(context())};
  Groups::Record records_[kBatchSize];
};

}  // namespace

QueryNode* begin_aggregate(CustomScanState& state, int flags) {
  return make_in<AggregateNode>(CurrentMemoryContext, state, flags);
}

}  // namespace mmrel
