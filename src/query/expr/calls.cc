// Calls of functions and operators: by a kernel, and for the rest of the rows through the server.
#include "mmrel/query/conditions.h"
#include "mmrel/query/expr/compiler.h"
#include "mmrel/query/expr/dictionary.h"
#include "mmrel/query/operators.h"

namespace mmrel {
namespace {

// A dictionary does not pay for fewer calls.
constexpr size_t kCallsBeforeDictionary = 256;

// A function with its arguments. It serves the nodes below, which differ in the rows that they call
// it for.
class Function {
 public:
  Function(const Compiler& compiler, Expr* call, std::span<Expression*> arguments)
      : evaluator_(compiler.evaluator),
        use_(function_in(call)),
        shape_(IsA(call, NullIfExpr) ? BOOLOID : exprType(as_node(call))),
        arguments_(arguments),
        columns_(array_in<const Column*>(context(), arguments.size()), arguments.size()),
        can_fail_(call_can_fail(use_.function, use_.arguments, use_.collation)),
        call_(static_cast<FunctionCallInfo>(
            MemoryContextAllocZero(context(), SizeForFunctionCallInfo(arguments.size())))) {
    const KernelChoice choice = choose_kernel(use_);
    kernel_ = choice.kernel;
    if (kernel_ == nullptr) evaluator_.fallbacks.push_back({call, choice.reason});
    fmgr_info_cxt(use_.function, &function_, context());
    fmgr_info_set_expr(as_node(call), &function_);
    InitFunctionCallInfoData(*call_, &function_, static_cast<short>(arguments.size()),
                             use_.collation, nullptr, nullptr);
    assert(kernel_ == nullptr || function_.fn_strict);
    for (int at = 0; at < list_length(use_.arguments); at++) {
      void* argument = strip_relabeling(list_nth(use_.arguments, at));
      if (is_constant_expression(argument)) {
        may_change_ |= !IsA(argument, Const);
      } else {
        varying_count_++;
        varying_ = at;
      }
    }
  }

  bool is_strict() const { return function_.fn_strict; }
  const Column& argument(size_t number) const { return *columns_[number]; }

  void evaluate_arguments(Evaluation& evaluation, Selection rows) {
    const bool takes_decimals = kernel_ != nullptr && kernel_->has(Kernel::kTakesDecimals);
    for (size_t at = 0; at < arguments_.size(); at++) {
      columns_[at] = &arguments_[at]->evaluate(evaluation, rows,
                                               takes_decimals ? Form::kDecimals : Form::kDatums);
    }
  }

  Selection without_nulls(Selection rows, BatchRow* into) const {
    for (const Column* column : columns_) rows = rows.without_nulls(*column, into);
    return rows;
  }

  // Stores the results, which may add nulls to the column and change its form. If `selected` is
  // given, returns the rows whose result is true instead, and the column is only a place to work
  // in.
  Selection apply(Evaluation& evaluation, Selection rows, Column& result, BatchRow* selected) {
    if (rows.empty() || evaluation.is_abandoned()) return {};
    if (generation_ != evaluator_.generation()) forget_constants();
    BatchRow declined[kBatchSize];
    KernelCall call = {
        columns_, rows,     result, evaluation.scratch, use_.collation, 0,        selected,
        {},       declined, rows,   kernel_state_,      kernel_memory_, context()};
    if (kernel_ != nullptr) {
      call.parameter = kernel_->parameter;
      call.declined = {};
      kernel_->run(call);
    }
    if (!call.declined.empty()) {
      if (std::exchange(result.form, Form::kDatums) == Form::kDecimals) call.declined = rows;
      call_server(evaluation, call.declined, result);
    }
    if (selected == nullptr || evaluation.is_abandoned()) return {};
    if (!call.selected) return rows.where_true(result, selected);
    if (call.declined.empty()) return *call.selected;

    BatchRow passed[kBatchSize];
    std::ranges::copy(*call.selected, passed);
    return {selected, std::ranges::merge(std::span(passed, call.selected->size()),
                                         call.declined.where_true(result, declined), selected)
                          .out};
  }

 private:
  MemoryContext context() const { return evaluator_.context(); }

  // A rescan may start another statement, with other settings. Even an immutable function may read
  // those, though none that has a kernel does.
  void forget_constants() {
    generation_ = evaluator_.generation();
    if (std::exchange(calls_, 0) >= kCallsBeforeDictionary && dictionary_ != nullptr)
      dictionary_->clear();
    if (may_change_ && std::exchange(kernel_state_, nullptr) != nullptr)
      MemoryContextReset(kernel_memory_);
  }

  NullableDatum call_for(size_t row, Scratch& scratch) {
    CHECK_FOR_INTERRUPTS();
    for (size_t at = 0; at < columns_.size(); at++)
      call_->args[at] = {columns_[at]->values[row], columns_[at]->is_null(row)};
    return in_fresh_memory(evaluator_.row_memory(), [&]() -> NullableDatum {
      call_->isnull = false;
      const Datum value = FunctionCallInvoke(call_);
      return {call_->isnull ? 0 : shape_.adopt(value, scratch), call_->isnull};
    });
  }

  // Only the server's own functions are sure to have no side effect that would tell.
  bool use_dictionary(Selection rows, Dictionary::Entry** entries) {
    calls_ += rows.size();
    if (calls_ < kCallsBeforeDictionary || use_.function >= FirstGenbkiObjectId ||
        varying_count_ != 1)
      return false;
    if (dictionary_ == nullptr) {
      dictionary_ =
          make_in<Dictionary>(context(), exprType(as_node(list_nth(use_.arguments, varying_))),
                              context(), evaluator_.row_memory());
    }
    return dictionary_->encode(*columns_[varying_], rows, entries);
  }

  void call_server(Evaluation& evaluation, Selection rows, Column& result) {
    for (size_t at = 0; at < columns_.size(); at++)
      columns_[at] = &arguments_[at]->as_datums(evaluation, *columns_[at], rows);
    if (!evaluation.permits(can_fail_)) return;
    Dictionary::Entry* entries[kBatchSize];
    const bool has_entries = use_dictionary(rows, entries);
    for (const size_t row : rows) {
      Dictionary::Entry* entry = has_entries ? entries[row] : nullptr;
      NullableDatum value = {};
      if (entry != nullptr && entry->is_known) {
        value = {entry->result, entry->is_null};
      } else {
        value = call_for(row, evaluation.scratch);
        if (evaluation.is_too_large()) return;
        if (entry != nullptr) remember(value, *entry);
      }
      value.isnull ? result.set_null(row) : void(result.values[row] = value.value);
    }
  }

  void remember(NullableDatum value, Dictionary::Entry& entry) {
    constexpr size_t kLongestResult = 512;
    if (!value.isnull && !shape_.by_value && shape_.size_of(value.value) > kLongestResult) return;
    entry = {value.isnull ? 0 : shape_.retain(value.value, dictionary_->memory()), value.isnull,
             true};
  }

  Evaluator& evaluator_;
  FunctionUse use_;
  TypeShape shape_;
  std::span<Expression*> arguments_;
  std::span<const Column*> columns_;
  bool can_fail_;
  // Of the arguments that differ between rows: their number, and the last.
  int varying_count_ = 0;
  int varying_ = 0;
  // Whether another argument, or a setting that the function reads, may change at a rescan.
  bool may_change_ = func_volatile(use_.function) != PROVOLATILE_IMMUTABLE;
  FmgrInfo function_ = {};
  FunctionCallInfo call_;

  const Kernel* kernel_;
  void* kernel_state_ = nullptr;
  MemoryContext kernel_memory_ = nullptr;
  Dictionary* dictionary_ = nullptr;
  size_t calls_ = 0;
  uint64_t generation_ = 0;
};

class Call final : public Expression {
 public:
  Call(const Compiler& compiler, Expr* call, std::span<Expression*> arguments)
      : Expression(compiler.evaluator, exprType(as_node(call))),
        function_(compiler, call, arguments) {}

 private:
  const Column& compute(Evaluation& evaluation, Selection rows, Form /*wanted*/) override {
    function_.evaluate_arguments(evaluation, rows);
    Column& result = start_result();
    BatchRow present[kBatchSize];
    const Selection called = function_.is_strict() ? function_.without_nulls(rows, present) : rows;
    if (called.size() < rows.size()) {
      result.has_nulls = true;
      std::fill_n(result.nulls, rows.back() + 1, true);
      for (const size_t row : called) result.nulls[row] = false;
    }
    function_.apply(evaluation, called, result, nullptr);
    return result;
  }

  Selection choose(Evaluation& evaluation, Selection rows, BatchRow* into) override {
    function_.evaluate_arguments(evaluation, rows);
    if (function_.is_strict()) rows = function_.without_nulls(rows, into);
    return function_.apply(evaluation, rows, start_result(), into);
  }

  Function function_;
};

// The equality is called only where neither operand is null.
class NullIf final : public Expression {
 public:
  NullIf(const Compiler& compiler, Expr* call, std::span<Expression*> arguments)
      : Expression(compiler.evaluator, exprType(as_node(call))),
        equality_(compiler, call, arguments) {}

 private:
  const Column& compute(Evaluation& evaluation, Selection rows, Form /*wanted*/) override {
    equality_.evaluate_arguments(evaluation, rows);
    const Column& first = equality_.argument(0);
    BatchRow storage[kBatchSize];
    const Selection equal = equality_.apply(evaluation, equality_.without_nulls(rows, storage),
                                            start_result(), storage);

    Column& result = start_result(first.form);
    result.scale = first.scale;
    result.has_mixed_scales = first.has_mixed_scales;
    for (const size_t row : rows) {
      result.values[row] = first.values[row];
      if (first.has_mixed_scales) result.shown_scales[row] = first.shown_scales[row];
      if (first.is_null(row)) result.set_null(row);
    }
    for (const size_t row : equal) result.set_null(row);
    return result;
  }

  Function equality_;
};

class IsDistinct final : public Expression {
 public:
  IsDistinct(const Compiler& compiler, Expr* call, std::span<Expression*> arguments)
      : Expression(compiler.evaluator, BOOLOID), equality_(compiler, call, arguments) {}

 private:
  const Column& compute(Evaluation& evaluation, Selection rows, Form /*wanted*/) override {
    equality_.evaluate_arguments(evaluation, rows);
    Column& result = start_result();
    // Stored as equality first, and then negated.
    for (const size_t row : rows)
      result.values[row] = equality_.argument(0).is_null(row) && equality_.argument(1).is_null(row);
    BatchRow present[kBatchSize];
    equality_.apply(evaluation, equality_.without_nulls(rows, present), result, nullptr);
    for (const size_t row : rows) result.values[row] = result.values[row] == 0;
    return result;
  }

  Function equality_;
};

template <typename Node>
Expression* compile_with_function(const Compiler& compiler, Expr* call) {
  const FunctionUse use = function_in(call);
  require_execute(use.function);
  return compiler.make<Node>(call, compiler.compile_all(use.arguments));
}

}  // namespace

Expression* compile_call(const Compiler& compiler, Expr* call) {
  return compile_with_function<Call>(compiler, call);
}

Expression* compile_null_if(const Compiler& compiler, Expr* call) {
  return compile_with_function<NullIf>(compiler, call);
}

Expression* compile_is_distinct(const Compiler& compiler, Expr* call) {
  return compile_with_function<IsDistinct>(compiler, call);
}

// A cast needs no privilege on the types' input and output functions.
Expression* compile_text_cast(const Compiler& compiler, const CoerceViaIO& cast) {
  Expr* input = calls_of_text_cast(cast);
  const List* arguments = function_in(input).arguments;
  auto* output = static_cast<Expr*>(linitial(arguments));
  const std::span compiled(array_in<Expression*>(compiler.evaluator.context(), 3), 3);
  compiled[0] = compiler.make<Call>(output, compiler.compile_all(function_in(output).arguments));
  compiled[1] = compiler.compile(lsecond(arguments));
  compiled[2] = compiler.compile(lthird(arguments));
  return compiler.make<Call>(input, compiled);
}

}  // namespace mmrel
