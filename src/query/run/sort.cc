// The sort node, and the node that keeps the first of sorted rows with the same keys.
#include "mmrel/query/run/input.h"
#include "mmrel/query/run/node.h"
#include "mmrel/query/sort/sorter.h"

extern "C" {
#include "utils/tuplestore.h"
}

namespace mmrel {
namespace {

class SortNode final : public QueryNode {
 public:
  SortNode(CustomScanState& state, int flags)
      : QueryNode(state),
        spec_(spec_of<SortSpec>(plan())),
        input_(state, evaluator_, 0, flags & ~EXEC_FLAG_REWIND),
        keeps_rows_((flags & (EXEC_FLAG_REWIND | EXEC_FLAG_BACKWARD)) != 0),
        keys_(memory_in(context())),
        limits_(attributes_in(spec_.limits).empty() ? ExecInitExprList(spec_.limits, &state.ss.ps)
                                                    : NIL) {
    input_.expect_whole_read();
    const Vector<TypedAttribute> results = input_.columns_among(result_attributes());
    Vector<TypedAttribute> kept = results;
    for (Expr* key : Members<Expr*>(spec_.keys)) {
      const auto number = static_cast<int>(keys_.size());
      const TypedAttribute column = kept.emplace_back(input_.attribute_for(key));
      keys_.push_back(make_in<SortKey>(
          context(), column.attribute, column.type, list_nth_oid(spec_.operators, number),
          exprCollation(as_node(key)), list_nth_int(spec_.nulls_first, number) != 0));
    }
    auto* layout =
        make_in<RecordLayout>(context(), input_.rows(), kept, Retention::kPointers, context());
    sorter_ = make_in<RowSorter>(context(), *layout, std::span(keys_.data(), keys_.size()),
                                 context(), evaluator_.row_memory());
    for (const TypedAttribute& column : results)
      rows_.define_in_origin(column.attribute, sorter_->rows(), column.attribute);
    if ((flags & EXEC_FLAG_BACKWARD) != 0) {
      given_ = tuplestore_begin_heap(true, false, work_mem);
      given_slot_ = ExecInitExtraTupleSlot(state.ss.ps.state, ExecGetResultType(&state.ss.ps),
                                           &TTSOpsMinimalTuple);
    }
  }

  // A cursor that may go back reads the rows that it has passed from a tuple store. While new rows
  // are added, the store's position is one step beyond the row that was given last.
  TupleTableSlot* next_row() override {
    if (given_ == nullptr) return QueryNode::next_row();
    const bool is_forward = !is_going_backward();
    if (!is_forward && tuplestore_ateof(given_) && !has_given_all_ &&
        !tuplestore_advance(given_, false))
      return nullptr;
    if ((!is_forward || !tuplestore_ateof(given_)) &&
        tuplestore_gettupleslot(given_, is_forward, false, given_slot_))
      return as_result(given_slot_);
    if (!is_forward || has_given_all_) return nullptr;
    TupleTableSlot* row = QueryNode::next_row();
    has_given_all_ = TupIsNull(row);
    if (!has_given_all_) tuplestore_puttupleslot(given_, row);
    return row;
  }

  void rescan() override {
    QueryNode::rescan();
    if (given_ != nullptr) tuplestore_clear(given_);
    has_given_all_ = false;
    const bool has_changed = input_.propagate_parameters();
    if (keeps_rows_ && is_sorted_ && !has_changed && state_.ss.ps.chgParam == nullptr &&
        sorter_->rewind())
      return;
    input_.restart();
    is_sorted_ = false;
  }

  void finish_run() override { sorter_->clear(); }

  void end() override {
    finish_run();
    if (given_ != nullptr) tuplestore_end(given_);
  }

 private:
  void explain_method(const Explainer& explainer) const override {
    List* keys = NIL;
    for (const SortKey* key : keys_) {
      const int number = list_length(keys);
      bool is_descending = false;
      get_equality_op_for_ordering_op(list_nth_oid(spec_.operators, number), &is_descending);
      const char* nulls = key->nulls_first ? " NULLS FIRST" : " NULLS LAST";
      keys = lappend(keys, psprintf("%s%s%s", explainer.deparse(list_nth(spec_.keys, number)),
                                    is_descending ? " DESC" : "",
                                    key->nulls_first != is_descending ? nulls : ""));
    }
    explainer.texts("Sort Key", keys);
  }

  void explain_work(const Explainer& explainer) const override {
    if (!explainer.has_run() || !is_sorted_) return;
    explainer.text("Sort Method", sorter_->method());
    explainer.memory("Memory Usage", sorter_->most_bytes());
    explainer.memory("Disk Usage", sorter_->bytes_spilled());
  }

  // The parent expects a virtual slot.
  TupleTableSlot* as_result(TupleTableSlot* row) const {
    return ExecCopySlot(state_.ss.ps.ps_ResultTupleSlot, row);
  }

  // A null LIMIT is none, and a null OFFSET is 0. The Limit node has refused negative ones.
  size_t count_wanted_rows() {
    size_t wanted = limits_ != NIL ? 0 : SIZE_MAX;
    for (ExprState* limit : Members<ExprState*>(limits_)) {
      bool is_null = false;
      const int64 rows =
          DatumGetInt64(ExecEvalExprSwitchContext(limit, state_.ss.ps.ps_ExprContext, &is_null));
      if (is_null ? limit == linitial(limits_) : rows < 0) return SIZE_MAX;
      wanted += is_null ? 0 : static_cast<size_t>(rows);
    }
    return wanted;
  }

  bool produce() override {
    if (!is_sorted_) {
      sorter_->start(input_.expected_rows(), count_wanted_rows());
      while (input_.next()) sorter_->add(input_.rows(), input_.rows().all());
      sorter_->finish();
      is_sorted_ = true;
    }
    rows_.start(sorter_->next(sizes_.next()), &sorter_->rows());
    return rows_.size() > 0;
  }

  SortSpec spec_;
  Input input_;
  // For a rescan. Otherwise the input runs again, as under a stock Sort, which shows if it is
  // volatile.
  bool keeps_rows_;
  Vector<SortKey*> keys_;
  // None if the planner has taken one of them for a column of the input.
  List* limits_;
  RowSorter* sorter_;
  bool is_sorted_ = false;

  Tuplestorestate* given_ = nullptr;
  TupleTableSlot* given_slot_ = nullptr;
  bool has_given_all_ = false;
};

class UniqueNode final : public QueryNode {
 public:
  UniqueNode(CustomScanState& state, int flags)
      : QueryNode(state),
        spec_(spec_of<KeysSpec>(plan())),
        input_(state, evaluator_, 0, flags),
        changes_(context()) {
    for (const InputKey& key : input_.keys_for(spec_))
      changes_.add(key.column.attribute, *key.type);
    input_.pass_columns_to(rows_);
  }

  void rescan() override {
    QueryNode::rescan();
    input_.propagate_parameters();
    input_.restart();
    changes_.restart();
  }

  void expect_whole_read() override { input_.expect_whole_read(); }

 private:
  void explain_method(const Explainer& explainer) const override {
    explainer.expressions("Distinct Key", spec_.expressions);
  }

  bool produce() override {
    if (!input_.next()) return false;
    rows_.start(input_.rows().size(), &input_.rows());
    BatchRow firsts[kBatchSize];
    rows_.keep(changes_.find(input_.rows(), firsts));
    return true;
  }

  KeysSpec spec_;
  Input input_;
  KeyChanges changes_;
};

}  // namespace

QueryNode* begin_sort(CustomScanState& state, int flags) {
  return make_in<SortNode>(CurrentMemoryContext, state, flags);
}

QueryNode* begin_unique(CustomScanState& state, int flags) {
  return make_in<UniqueNode>(CurrentMemoryContext, state, flags);
}

}  // namespace mmrel
