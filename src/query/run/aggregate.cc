// The aggregate node, which also does DISTINCT. Once its memory is full, rows that would start a
// new group are spilled to temporary files for later passes.
#include <cassert>

#include "mmrel/query/run/aggregator.h"
#include "mmrel/query/run/groups.h"
#include "mmrel/query/run/spillable_input.h"

namespace mmrel {
namespace {

class AggregateNode final : public QueryNode {
 public:
  AggregateNode(CustomScanState& state, int flags)
      : QueryNode(state),
        input_(state, evaluator_, 0, flags & ~EXEC_FLAG_REWIND),
        keys_(evaluator_, AfterNull::kGoOn),
        spillable_(input_, keys_, context()),
        memory_(new_context(context(), "mmrel groups")),
        carried_(memory_in(context())),
        others_(memory_in(context())),
        aggregates_(memory_in(context())),
        records_(new_words(context())) {
    for (Expr* key : Members<Expr*>(spec_.keys)) {
      const Oid equality = list_nth_oid(spec_.operators, static_cast<int>(keys_.size()));
      keys_.add(key, equality, exprCollation(as_node(key)), Operand::kLeft);
    }
    for (const Attribute attribute :
         attributes_in(list_concat_copy(plan().scan.plan.targetlist, plan().scan.plan.qual))) {
      if (attribute < input_.end()) carry(attribute);
    }
    groups_ = make_in<Groups>(context(), evaluator_, keys_,
                              std::span(others_.data(), others_.size()), memory_);
    for (Expr* argument : Members<Expr*>(spec_.arguments)) {
      const auto* entry = list_nth_node(TargetEntry, plan().custom_scan_tlist,
                                        static_cast<int>(input_.end() + aggregates_.size()));
      Aggregator* aggregator = Aggregator::create(evaluator_, *castNode(Aggref, entry->expr),
                                                  argument, spec_.mode, memory_);
      aggregates_.push_back({aggregator, groups_->add_state(aggregator->state_size())});
    }
    input_.rows().set_side_array(records_);
  }

  TupleTableSlot* next_row() override {
    if (!std::exchange(has_started_, true)) make_pass();
    for (;;) {
      while (next_group_ == groups_->size()) {
        if (!spillable_.start_next_part()) return ExecClearTuple(evaluator_.slot());
        make_pass();
      }
      ExprContext* row = evaluator_.start_row();
      load_group(groups_->record(next_group_++), *row);
      if (ExecQual(state_.ss.ps.qual, row)) return project();
      add_count(state_.ss.ps, kRemovedByQual, 1);
    }
  }

  // Reuse the groups if none were spilled and no parameter has changed.
  void rescan() override {
    QueryNode::rescan();
    next_group_ = 0;
    const bool has_changed = input_.propagate_parameters() || state_.ss.ps.chgParam != nullptr;
    if (has_started_ && !has_changed && !has_split_) return;
    spillable_.reset();
    input_.restart();
    has_started_ = has_split_ = false;
  }

  void end() override { spillable_.reset(); }

  void explain(const Explainer& explainer) const override {
    if (spec_.mode != AggregateMode::kWhole) {
      explainer.text("Partial Mode",
                     spec_.mode == AggregateMode::kPartial ? "Partial" : "Finalize");
    }
    explainer.expressions("Group Key", spec_.keys);
    if (spec_.keys == NIL) return;
    explainer.count("Groups", kWorkDone);
    explainer.memory("Memory Usage", most_bytes_);
    explainer.memory("Disk Usage", spillable_.bytes_spilled());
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
    assert(groups_ == nullptr);  // Groups keeps a span of others_
    size_t value = 0;
    for (Expr* key : Members<Expr*>(spec_.keys)) {
      const Var* column = as_column(key);
      if (column != nullptr && attribute_of(*column) == attribute) break;
      value++;
    }
    if (value == keys_.size()) {
      value += others_.size();
      others_.push_back(attribute);
    }
    carried_.push_back({attribute, value});
  }

  // Aggregates the input, or one spilled part of it.
  void make_pass() {
    groups_->clear();
    next_group_ = 0;
    bool has_spilled = false;
    NewGroups policy = NewGroups::kAdd;
    while (spillable_.next()) {
      Rows& rows = spillable_.rows();
      // Spilled rows bring their codes, but their keys have to be evaluated again.
      if (spillable_.depth() > 0) keys_.read(rows);
      const GroupRecords records = {records_, keys_.size() == 0};
      groups_->find(rows, spillable_.codes(), records.all_same ? 1 : rows.size(), policy, records_);
      if (policy == NewGroups::kRefuse && !records.all_same)
        has_spilled |= spill_ungrouped_rows(rows);
      for (const Aggregate& aggregate : aggregates_) {
        if (rows.size() > 0) aggregate.aggregator->add(rows, records, aggregate.offset);
      }
      const size_t bytes = groups_->bytes();
      most_bytes_ = std::max(most_bytes_, bytes);
      if (bytes > get_hash_memory_limit()) policy = NewGroups::kRefuse;
    }
    if (has_spilled) spillable_.finish_split();
    has_split_ |= has_spilled;
    if (spec_.has_one_group && groups_->size() == 0) groups_->add_empty();
    add_count(state_.ss.ps, kWorkDone, groups_->size());
  }

  // Spills the rows that have no group, and drops them from the batch. Returns whether there were
  // any.
  bool spill_ungrouped_rows(Rows& rows) {
    const size_t count = rows.size();
    RowFlags keep;
    keep.set_all();
    for (size_t row = 0; row < count; row++) {
      keep.of[row] = records_[row] != 0;
      if (!keep.of[row]) spillable_.spill(row);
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
  SpillableInput spillable_;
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
