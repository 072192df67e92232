// The aggregate node, which also does DISTINCT. Once its memory is full, the rows of further groups
// are set aside for later passes.
#include "mmrel/query/run/aggregator.h"
#include "mmrel/query/run/feed.h"
#include "mmrel/query/run/groups.h"

namespace mmrel {
namespace {

class AggregateNode final : public QueryNode {
 public:
  AggregateNode(CustomScanState& state, int flags)
      : QueryNode(state),
        input_(state, evaluator_, 0, flags & ~EXEC_FLAG_REWIND),
        keys_(evaluator_, AfterNull::kGoOn),
        feed_(input_, keys_, context()),
        memory_(new_context(context(), "mmrel groups")),
        carried_(memory_in(context())),
        others_(memory_in(context())),
        aggregates_(memory_in(context())),
        records_(new_words(context())) {
    for (Expr* key : Members<Expr*>(blueprint_.keys)) {
      const Oid equality = list_nth_oid(blueprint_.operators, static_cast<int>(keys_.size()));
      keys_.add(key, equality, exprCollation(as_node(key)), Operand::kLeft);
    }
    for (const Attribute attribute :
         attributes_in(list_concat_copy(plan().scan.plan.targetlist, plan().scan.plan.qual))) {
      if (attribute < input_.end()) carry(attribute);
    }
    groups_ = make_in<Groups>(context(), evaluator_, keys_,
                              std::span(others_.data(), others_.size()), memory_);
    for (Expr* argument : Members<Expr*>(blueprint_.arguments)) {
      const auto* entry = list_nth_node(TargetEntry, plan().custom_scan_tlist,
                                        static_cast<int>(input_.end() + aggregates_.size()));
      Aggregator* aggregator = Aggregator::create(evaluator_, *castNode(Aggref, entry->expr),
                                                  argument, blueprint_.share, memory_);
      aggregates_.push_back({aggregator, groups_->add_state(aggregator->state_size())});
    }
    input_.rows().set_companion(records_);
  }

  TupleTableSlot* next_row() override {
    if (!std::exchange(has_started_, true)) make_pass();
    for (;;) {
      while (next_group_ == groups_->size()) {
        if (!feed_.start_next_part()) return ExecClearTuple(evaluator_.slot());
        make_pass();
      }
      ExprContext* row = evaluator_.start_row();
      load_group(groups_->record(next_group_++), *row);
      if (ExecQual(state_.ss.ps.qual, row)) return project();
      add_count(state_.ss.ps, kRemovedByQual, 1);
    }
  }

  // The groups are kept if they are all there, and would be the same again.
  void rescan() override {
    QueryNode::rescan();
    next_group_ = 0;
    const bool has_changed = input_.note_parameters() || state_.ss.ps.chgParam != nullptr;
    if (has_started_ && !has_changed && !has_split_) return;
    feed_.reset();
    input_.restart();
    has_started_ = has_split_ = false;
  }

  void end() override { feed_.reset(); }

  void explain(const Explainer& explainer) const override {
    if (blueprint_.share != Share::kWhole) {
      explainer.text("Partial Mode", blueprint_.share == Share::kPartial ? "Partial" : "Finalize");
    }
    explainer.expressions("Group Key", blueprint_.keys);
    if (blueprint_.keys == NIL) return;
    explainer.count("Groups", kWorkDone);
    explainer.memory("Memory Usage", most_bytes_);
    explainer.memory("Disk Usage", feed_.bytes_set_aside());
  }

 private:
  // A column of the input that the results read, and its place among a group's kept values.
  struct Carried {
    Attribute attribute;
    size_t value;
  };

  struct Aggregate {
    Aggregator* aggregator;
    size_t offset;
  };

  void carry(Attribute attribute) {
    size_t value = 0;
    for (Expr* key : Members<Expr*>(blueprint_.keys)) {
      const Var* column = column_in(key);
      if (column != nullptr && attribute_of(*column) == attribute) break;
      value++;
    }
    if (value == keys_.size()) {
      value += others_.size();
      others_.push_back(attribute);
    }
    carried_.push_back({attribute, value});
  }

  // Reads the input, or a part that was set aside.
  void make_pass() {
    groups_->clear();
    next_group_ = 0;
    bool has_set_aside = false;
    NewGroups policy = NewGroups::kAdd;
    while (feed_.next()) {
      Rows& rows = feed_.rows();
      if (feed_.depth() > 0) keys_.read(rows);
      const Records records = {records_, keys_.size() == 0};
      groups_->find(rows, feed_.codes(), records.all_same ? 1 : rows.size(), policy, records_);
      if (policy == NewGroups::kRefuse && !records.all_same)
        has_set_aside |= set_aside_strangers(rows);
      for (const Aggregate& aggregate : aggregates_) {
        if (rows.size() > 0) aggregate.aggregator->add(rows, records, aggregate.offset);
      }
      const size_t bytes = groups_->bytes();
      most_bytes_ = std::max(most_bytes_, bytes);
      if (bytes > get_hash_memory_limit()) policy = NewGroups::kRefuse;
    }
    if (has_set_aside) feed_.finish_split();
    has_split_ |= has_set_aside;
    if (blueprint_.has_one_group && groups_->size() == 0) groups_->add_empty();
    add_count(state_.ss.ps, kWorkDone, groups_->size());
  }

  // Returns whether there were rows without a group.
  bool set_aside_strangers(Rows& rows) {
    const size_t count = rows.size();
    Flags keep;
    keep.set_all();
    for (size_t row = 0; row < count; row++) {
      keep.of[row] = records_[row] != 0;
      if (!keep.of[row]) feed_.set_aside(row);
    }
    rows.keep(keep);
    return rows.size() < count;
  }

  void load_group(const std::byte* record, const ExprContext& row) const {
    TupleTableSlot* slot = evaluator_.slot();
    const auto set = [&](Attribute attribute, NullableDatum datum) {
      slot->tts_values[attribute] = datum.value;
      slot->tts_isnull[attribute] = datum.isnull;
    };
    for (const Carried& carried : carried_)
      set(carried.attribute, groups_->kept(record, carried.value));
    MemoryContext outer = MemoryContextSwitchTo(row.ecxt_per_tuple_memory);
    Attribute next = input_.end();
    for (const Aggregate& aggregate : aggregates_) {
      set(next++, aggregate.aggregator->result(record + aggregate.offset));
    }
    MemoryContextSwitchTo(outer);
  }

  Input input_;
  Keys keys_;
  Feed feed_;
  MemoryContext memory_;
  Vector<Carried> carried_;
  Vector<Attribute> others_;  // the carried columns that are not keys
  Vector<Aggregate> aggregates_;
  Groups* groups_ = nullptr;
  Word* records_;

  bool has_started_ = false;
  bool has_split_ = false;
  size_t next_group_ = 0;
  size_t most_bytes_ = 0;
};

}  // namespace

QueryNode* begin_aggregate(CustomScanState& state, int flags) {
  return make_in<AggregateNode>(CurrentMemoryContext, state, flags);
}

}  // namespace mmrel
