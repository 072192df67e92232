#include "mmrel/query/run/stream.h"

#include "mmrel/query/operators.h"
#include "mmrel/query/run/node.h"
#include "mmrel/shims/internals/nodes.h"

extern "C" {
#include "optimizer/clauses.h"
#include "optimizer/optimizer.h"
}

namespace mmrel {
namespace {

// Does around a node's batch what ExecProcNode does around a tuple.
template <typename Next>
bool as_plan_node(PlanState& state, Rows& rows, Next next) {
  check_stack_depth();
  if (state.chgParam != nullptr) ExecReScan(&state);
  if (state.instrument != nullptr) InstrStartNode(state.instrument);
  const bool found = next();
  if (state.instrument != nullptr)
    InstrStopNode(state.instrument, found ? static_cast<double>(rows.size()) : 0);
  return found;
}

class TupleStream final : public Stream {
 public:
  TupleStream(PlanState& state, Evaluator& reader)
      : state_(state),
        reader_(reader),
        rows_(reader.context()),
        shapes_(memory_in(reader.context())),
        columns_(memory_in(reader.context())) {
    TupleDesc descriptor = ExecGetResultType(&state);
    for (Attribute attribute = 0; attribute < static_cast<size_t>(descriptor->natts); attribute++) {
      shapes_.emplace_back(shape_of(descriptor, attribute).attlen,
                           shape_of(descriptor, attribute).attbyval);
      rows_.define_computed(attribute);
    }
  }

  bool next() override {
    for (Attribute attribute = columns_.size(); attribute < shapes_.size(); attribute++)
      rows_.set_computed(attribute, *columns_.emplace_back(&new_column(reader_.context())));
    for (Column* column : columns_) column->start();
    values_.clear();
    size_t count = 0;
    for (const size_t most = sizes_.next();
         !has_ended_ && count < most && values_.bytes() < kMostBatchBytes;) {
      TupleTableSlot* slot = ExecProcNode(&state_);
      has_ended_ = TupIsNull(slot);
      if (!has_ended_) in_fresh_memory(reader_.row_memory(), [&] { return copy(slot, count++); });
    }
    rows_.start(count);
    return count > 0;
  }

  Rows& rows() override { return rows_; }
  void restart() override {
    sizes_.restart();
    has_ended_ = false;
  }
  void expect_whole_read() override { sizes_.expect_whole_read(); }
  void push_filter(KeyFilter& /*filter*/, Attributes /*keys*/) override {}

 private:
  bool copy(TupleTableSlot* slot, size_t row) {
    slot_getsomeattrs(slot, static_cast<int>(shapes_.size()));
    for (size_t at = 0; at < shapes_.size(); at++) {
      Column& column = *columns_[at];
      slot->tts_isnull[at]
          ? column.set_null(row)
          : void(column.values[row] = shapes_[at].adopt(slot->tts_values[at], values_));
    }
    return true;
  }

  PlanState& state_;
  Evaluator& reader_;
  Rows rows_;
  Vector<TypeShape> shapes_;
  Vector<Column*> columns_;
  Scratch values_{memory_in(reader_.context())};
  BatchSizes sizes_;
  bool has_ended_ = false;
};

// A Subquery Scan or a Result, whose expressions read its child's target list.
class PassingStream final : public ProjectingStream {
 public:
  PassingStream(PlanState& state, PlanState& child)
      : ProjectingStream(
            state, ExecInitExtraTupleSlot(state.state, ExecGetResultType(&child), &TTSOpsVirtual)),
        child_(Stream::of(child, evaluator_)) {
    for (Attribute attribute = 0;
         attribute < static_cast<size_t>(list_length(child.plan->targetlist)); attribute++)
      rows_.define_in_origin(attribute, child_.rows(), attribute);
    start_streaming();
  }

  void restart() override {
    forget_batch();
    child_.restart();
  }
  void expect_whole_read() override { child_.expect_whole_read(); }

 private:
  bool produce() override {
    auto* result = node_if<ResultState>(&evaluator_.state(), T_ResultState);
    if ((result != nullptr && !passes_one_time_filter(*result)) || !child_.next()) return false;
    rows_.start(child_.rows().size(), &child_.rows());
    return true;
  }

  bool push_filter_down(KeyFilter& filter, Attributes keys) override {
    child_.push_filter(filter, keys);
    return true;
  }

  Stream& child_;
};

class AppendStream final : public Stream {
 public:
  AppendStream(AppendState& append, Evaluator& reader)
      : append_(append), rows_(reader.context()), children_(memory_in(reader.context())) {
    for (PlanState* child : std::span(append.appendplans, append.as_nplans))
      children_.push_back(&Stream::of(*child, reader));
    for (Attribute attribute = 0;
         attribute < static_cast<size_t>(list_length(append.ps.plan->targetlist)); attribute++)
      rows_.define_in_any_origin(attribute, attribute);
  }

  bool next() override {
    return as_plan_node(append_.ps, rows_, [&] {
      if (!current_) current_ = first_child_of(append_);
      for (; current_; current_ = next_child_of(append_)) {
        Stream& child = *children_[*current_];
        if (!child.next()) continue;
        rows_.start(child.rows().size(), &child.rows());
        return true;
      }
      return false;
    });
  }

  Rows& rows() override { return rows_; }
  void restart() override {
    current_.reset();
    for (Stream* child : children_) child->restart();
  }
  void expect_whole_read() override {
    for (Stream* child : children_) child->expect_whole_read();
  }
  void push_filter(KeyFilter& filter, Attributes keys) override {
    for (Stream* child : children_) child->push_filter(filter, keys);
  }

 private:
  AppendState& append_;
  Rows rows_;
  Vector<Stream*> children_;
  std::optional<int> current_;
};

// Null unless the node is a Subquery Scan or a Result. In a recheck, a Subquery Scan gives a saved
// row.
PlanState* child_to_pass_on(PlanState& state) {
  if (IsA(&state, SubqueryScanState) && !Recheck::is_under_way(state))
    return castNode(SubqueryScanState, &state)->subplan;
  return IsA(&state, ResultState) ? outerPlanState(&state) : nullptr;
}

// A subquery may be volatile. The planner has ruled that out only for the quals of mmrel's nodes.
bool can_evaluate_in_batches(const Plan& plan) {
  if (contain_subplans(as_node(plan.targetlist)) ||
      (!IsA(&plan, CustomScan) && contain_subplans(as_node(plan.qual))))
    return false;
  Node* expressions = as_node(list_concat_copy(plan.targetlist, plan.qual));
  for (const Var* column : Members<Var*>(pull_var_clause(expressions, 0))) {
    if (column->varattno <= 0) return false;
  }
  return !contain_volatile_functions(expressions);
}

}  // namespace

bool gives_batches(PlanState& state) {
  check_stack_depth();
  if (auto* append = node_if<AppendState>(&state, T_AppendState)) {
    return append->as_nasyncplans == 0 &&
           std::ranges::any_of(std::span(append->appendplans, append->as_nplans),
                               [](PlanState* child) { return gives_batches(*child); });
  }
  PlanState* child = child_to_pass_on(state);
  return (child != nullptr ? gives_batches(*child) : QueryNode::of(state) != nullptr) &&
         can_evaluate_in_batches(*state.plan);
}

Stream& Stream::of(PlanState& state, Evaluator& reader) {
  MemoryContext context = reader.context();
  if (!gives_batches(state)) return *make_in<TupleStream>(context, state, reader);
  if (auto* append = node_if<AppendState>(&state, T_AppendState))
    return *make_in<AppendStream>(context, *append, reader);
  if (PlanState* child = child_to_pass_on(state))
    return *make_in<PassingStream>(context, state, *child);
  QueryNode& node = *QueryNode::of(state);
  node.start_streaming();
  return node;
}

ProjectingStream::ProjectingStream(PlanState& state, TupleTableSlot* slot)
    : evaluator_(state, slot), rows_(context()), filter_(evaluator_) {}

void ProjectingStream::make_projection() {
  projection_ = make_in<Projection>(context(), evaluator_, rows_);
  projection_->add_target_list(evaluator_.state().plan->targetlist);
}

void ProjectingStream::start_streaming() {
  assert(!is_streaming_);
  is_streaming_ = true;
  filter_.add(evaluator_.state().plan->qual, kRemovedByQual);
  make_projection();
}

void ProjectingStream::forget_batch() {
  evaluator_.advance_generation();
  rows_.clear();
  if (projection_ != nullptr) projection_->clear();
}

bool ProjectingStream::next() {
  return as_plan_node(evaluator_.state(), rows(), [&] {
    while (!projection_->next()) {
      CHECK_FOR_INTERRUPTS();
      if (!produce()) return false;
      filter_.apply(rows_);
      projection_->start();
    }
    return true;
  });
}

// The filter must not keep rows from an expression that would have raised an error for them.
void ProjectingStream::push_filter(KeyFilter& filter, Attributes keys) {
  const std::span own(array_in<Attribute>(context(), keys.size()), keys.size());
  for (size_t key = 0; key < keys.size(); key++) {
    const Var* column = as_column(
        list_nth_node(TargetEntry, evaluator_.state().plan->targetlist, static_cast<int>(keys[key]))
            ->expr);
    if (column == nullptr || projection_->can_fail()) return;
    own[key] = attribute_of(*column);
  }
  if (filter_.can_fail() || !push_filter_down(filter, own)) filter_.add(filter, own);
}

}  // namespace mmrel
