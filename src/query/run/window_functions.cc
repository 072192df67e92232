#include "mmrel/query/operators.h"
#include "mmrel/query/run/transition.h"
#include "mmrel/query/run/window_function.h"

namespace mmrel {
namespace {

// The planner has made sure that this is a constant.
int64_t count_argument(const FuncExpr& call, int number) {
  assert(call.args != NIL && number < list_length(call.args));
  return DatumGetInt32(list_nth_node(Const, call.args, number)->constvalue);
}

// The functions that read no column.
class Ranking final : public WindowFunction {
 public:
  explicit Ranking(const FuncExpr& call)
      : function_(call.funcid), tiles_(function_ == F_NTILE ? count_argument(call, 0) : 0) {}

  bool uses_peers() const override { return function_ != F_ROW_NUMBER && function_ != F_NTILE; }
  Lookahead lookahead() const override {
    const bool needs_size =
        function_ == F_PERCENT_RANK_ || function_ == F_CUME_DIST_ || function_ == F_NTILE;
    return {needs_size ? Lookahead::kWholePartition : 0, function_ == F_CUME_DIST_};
  }

  void compute(const WindowBatch& batch, Column& result, Scratch& /*scratch*/) override {
    for (size_t at = 0; at < batch.count; at++) {
      const int64_t start = batch.partition_start[at];
      const int64_t before = batch.first + static_cast<int64_t>(at) - start;
      const int64_t size = batch.partition_end[at] - start;
      const int64_t before_peers = batch.peer_start[at] - start;
      Word& value = result.values[at];
      switch (function_) {
        case F_ROW_NUMBER:
          value = before + 1;
          break;
        case F_RANK_:
          value = before_peers + 1;
          break;
        case F_DENSE_RANK_:
          value = dense_rank_ = (before == 0 ? 0 : dense_rank_) + (before == before_peers ? 1 : 0);
          break;
        case F_PERCENT_RANK_:
          value = share(before_peers, std::max<int64_t>(size - 1, 1));
          break;
        case F_CUME_DIST_:
          value = share(batch.peer_end[at] - start, size);
          break;
        default:
          value = tile_of(before, size);
      }
    }
  }

 private:
  static Word share(int64_t part, int64_t whole) {
    return Float8GetDatum(static_cast<double>(part) / static_cast<double>(whole));
  }

  // The first tiles take one row more than the others.
  int64_t tile_of(int64_t before, int64_t size) const {
    const int64_t small = size / tiles_;
    const int64_t in_large = size % tiles_ * (small + 1);
    return 1 +
           (before < in_large ? before / (small + 1) : size % tiles_ + (before - in_large) / small);
  }

  Oid function_;
  int64_t tiles_;
  int64_t dense_rank_ = 0;
};

// lag, lead, first_value, last_value and nth_value: an argument's value in another row.
class OtherRow final : public WindowFunction {
 public:
  OtherRow(const FuncExpr& call, Evaluator& evaluator, Input& input, Vector<TypedAttribute>& needed)
      : context_(evaluator.context()),
        shape_(call.funcresulttype),
        value_(needed.emplace_back(input.attribute_for(static_cast<Expr*>(linitial(call.args))))
                   .attribute) {
    const std::string_view name = get_func_name(call.funcid);
    const int64_t count = list_length(call.args) > 1 ? count_argument(call, 1) : 1;
    if (name == "lag" || name == "lead") {
      anchor_ = Anchor::kCurrentRow;
      offset_ = name == "lag" ? -count : count;
    } else {
      anchor_ = name == "last_value" ? Anchor::kFrameEnd : Anchor::kFrameStart;
      offset_ = anchor_ == Anchor::kFrameEnd ? -1 : count - 1;
    }
    if (list_length(call.args) > 2)
      otherwise_ =
          needed.emplace_back(input.attribute_for(static_cast<Expr*>(lthird(call.args)))).attribute;
  }

  void attach(RecordLayout& layout, Spool& spool) override {
    rows_.emplace(layout, spool, context_);
  }
  bool uses_frame() const override { return anchor_ != Anchor::kCurrentRow; }
  Lookahead lookahead() const override {
    return {uses_frame() ? 0 : std::max<int64_t>(offset_, 0)};
  }

  void compute(const WindowBatch& batch, Column& result, Scratch& scratch) override {
    int64_t rows[kBatchSize];
    const int64_t* starts = uses_frame() ? batch.frame_start : batch.partition_start;
    const int64_t* ends = uses_frame() ? batch.frame_end : batch.partition_end;
    for (size_t at = 0; at < batch.count; at++) {
      const int64_t row = anchor_of(batch, at) + offset_;
      rows[at] = row >= starts[at] && row < ends[at] ? row : Spool::kNoRow;
    }
    const std::span wanted(rows, batch.count);
    copy(value_, wanted, result, scratch);
    if (!otherwise_) return;
    for (size_t at = 0; at < batch.count; at++)
      rows[at] = rows[at] == Spool::kNoRow ? batch.first + static_cast<int64_t>(at) : Spool::kNoRow;
    copy(*otherwise_, wanted, result, scratch);
  }

  int64_t oldest_needed(const WindowBatch& batch) const override {
    const size_t last = batch.count - 1;
    return std::max(anchor_of(batch, last) + offset_, batch.partition_start[last]);
  }

 private:
  enum class Anchor : uint8_t { kCurrentRow, kFrameStart, kFrameEnd };

  int64_t anchor_of(const WindowBatch& batch, size_t at) const {
    if (anchor_ == Anchor::kCurrentRow) return batch.first + static_cast<int64_t>(at);
    return anchor_ == Anchor::kFrameStart ? batch.frame_start[at] : batch.frame_end[at];
  }

  // Leaves the results for kNoRow as they are, or null on the first call.
  void copy(Attribute attribute, std::span<const int64_t> rows, Column& result, Scratch& scratch) {
    const Column& values = rows_->read(rows).column(attribute);
    if (!std::exchange(result.has_nulls, true)) std::fill_n(result.nulls, rows.size(), true);
    for (size_t at = 0; at < rows.size(); at++) {
      if (rows[at] == Spool::kNoRow || (result.nulls[at] = values.is_null(at))) continue;
      const bool repeats = at > 0 && rows[at] == rows[at - 1];
      result.values[at] =
          repeats ? result.values[at - 1] : shape_.retain(values.values[at], scratch);
    }
  }

  MemoryContext context_;
  TypeShape shape_;
  Attribute value_;
  std::optional<Attribute> otherwise_;
  Anchor anchor_;
  int64_t offset_;
  std::optional<WindowRows> rows_;
};

// One state follows the frame. It starts again where it cannot take back the rows that leave.
class FrameAggregate final : public WindowFunction {
 public:
  FrameAggregate(const FuncExpr& call, Expr* filter, Evaluator& evaluator, Input& input,
                 Vector<TypedAttribute>& needed)
      : context_(evaluator.context()),
        call_{AggregateDefinition(call.funcid, call.args), call.funcresulttype, call.inputcollid,
              nullptr, call.args},
        transition_({evaluator, {&call_, 1}, AggregateMode::kWhole, context_, false}, filter,
                    input),
        state_(array_in<std::byte>(context_, transition_.aggregator().state_size()),
               transition_.aggregator().state_size()) {
    needed.insert(needed.end(), transition_.attributes().begin(), transition_.attributes().end());
    restart();
  }

  void attach(RecordLayout& layout, Spool& spool) override {
    entering_.emplace(layout, spool, context_);
    leaving_.emplace(layout, spool, context_);
  }
  bool uses_frame() const override { return true; }
  void restart() override { start_at(0); }

  void compute(const WindowBatch& batch, Column& result, Scratch& scratch) override {
    Column* const columns[] = {&result};
    for (size_t at = 0; at < batch.count; at++) {
      if (at > 0 && batch.frame_start[at] == start_ && batch.frame_end[at] == end_) {
        result.is_null(at - 1) ? result.set_null(at)
                               : void(result.values[at] = result.values[at - 1]);
        continue;
      }
      move_to(batch.frame_start[at], batch.frame_end[at]);
      transition_.aggregator().finish(state_.data(), {columns, at, scratch});
    }
  }

  int64_t oldest_needed(const WindowBatch& batch) const override {
    return batch.frame_slides ? start_ : end_;
  }

 private:
  void start_at(int64_t row) {
    transition_.aggregator().reset();
    std::ranges::fill(state_, std::byte{0});
    start_ = end_ = row;
  }

  void move_to(int64_t start, int64_t end) {
    const auto remove = [&](Rows& batch, Selection rows) {
      return transition_.remove(batch, rows, state_.data());
    };
    if (start > start_ && (start >= end_ || !leaving_->read_range(start_, start, remove)))
      start_at(start);
    entering_->read_range(end_, end, [&](Rows& batch, Selection rows) {
      CHECK_FOR_INTERRUPTS();
      transition_.add(batch, rows, States(state_.data()));
      return true;
    });
    start_ = start;
    end_ = end;
  }

  MemoryContext context_;
  AggregateCall call_;
  Transition transition_;
  std::span<std::byte> state_;
  // The rows that the state has.
  int64_t start_ = 0;
  int64_t end_ = 0;
  std::optional<WindowRows> entering_;
  std::optional<WindowRows> leaving_;
};

}  // namespace

Rows& WindowRows::read(std::span<const int64_t> rows) {
  const Word* records[kBatchSize];
  spool_.read(rows, records);
  reader_.point_at({records, rows.size()});
  batch_.start(rows.size());
  end_ = first_;
  return batch_;
}

void WindowRows::load(int64_t first) {
  const Word* records[kBatchSize];
  const size_t count = spool_.read_from(first, records);
  reader_.point_at({records, count});
  batch_.start(count);
  first_ = first;
  end_ = first + static_cast<int64_t>(count);
  turn_ = spool_.turn();
}

WindowFunction& WindowFunction::create(const FuncExpr& call, Expr* filter, Evaluator& evaluator,
                                       Input& input, Vector<TypedAttribute>& needed) {
  MemoryContext context = evaluator.context();
  if (get_func_prokind(call.funcid) == PROKIND_AGGREGATE)
    return *make_in<FrameAggregate>(context, call, filter, evaluator, input, needed);
  require_execute(call.funcid);
  if (call.args == NIL || call.funcid == F_NTILE) return *make_in<Ranking>(context, call);
  return *make_in<OtherRow>(context, call, evaluator, input, needed);
}

}  // namespace mmrel
