// Any aggregate, through its own functions and by the rules of CREATE AGGREGATE.
#include "mmrel/query/aggregates/aggregator.h"
#include "mmrel/shims/internals/aggregates.h"

extern "C" {
#include "parser/parse_agg.h"
#include "utils/expandeddatum.h"
}

namespace mmrel {
namespace {

class SupportFunction {
 public:
  SupportFunction() = default;
  // `expression` tells a polymorphic function its types.
  SupportFunction(Oid function, Expr* expression, int argument_count, Oid collation, Node* caller)
      : call_(static_cast<FunctionCallInfo>(palloc0(SizeForFunctionCallInfo(argument_count)))) {
    auto* info = make_in<FmgrInfo>(CurrentMemoryContext);
    fmgr_info(function, info);
    fmgr_info_set_expr(as_node(expression), info);
    InitFunctionCallInfoData(*call_, info, static_cast<short>(argument_count), collation, caller,
                             nullptr);
  }

  explicit operator bool() const { return call_ != nullptr; }
  bool is_strict() const { return call_->flinfo->fn_strict; }
  std::span<NullableDatum> arguments() const {
    return {call_->args, static_cast<size_t>(call_->nargs)};
  }

  NullableDatum call() const {
    if (is_strict() && std::ranges::any_of(arguments(), &NullableDatum::isnull)) return {0, true};
    call_->isnull = false;
    const Datum value = FunctionCallInvoke(call_);
    return {value, call_->isnull};
  }

 private:
  FunctionCallInfo call_ = nullptr;
};

// The types of all arguments as they were written, the direct ones first.
struct Signature {
  explicit Signature(const AggregateCall& call) {
    if (call.aggref != nullptr) {
      count = get_aggregate_argtypes(const_cast<Aggref*>(call.aggref), types);
      direct_count = list_length(call.aggref->aggdirectargs);
    }
    for (Node* argument : Members<Node*>(call.aggref == nullptr ? call.arguments : NIL))
      types[count++] = exprType(argument);
    state_type = call.aggref != nullptr
                     ? call.aggref->aggtranstype
                     : resolve_aggregate_transtype(call.definition.row.aggfnoid,
                                                   call.definition.row.aggtranstype, types, count);
  }

  Oid types[FUNC_MAX_ARGS] = {};
  int count = 0;
  int direct_count = 0;
  Oid state_type;
};

class FunctionAggregate final : public Aggregator {
 public:
  explicit FunctionAggregate(const AggregatorSpec& spec)
      : evaluator_(spec.evaluator),
        caller_(spec.first().aggref, spec.calls.size() > 1, evaluator_.state().ps_ExprContext,
                spec.memory),
        results_(memory_in(evaluator_.context())) {
    const AggregateCall& call = spec.first();
    Signature signature(call);
    shape_ = TypeShape(signature.state_type);
    spec.mode == AggregateMode::kFinal ? prepare_merging(call, signature)
                                       : prepare_transition(call, signature);
    if (char* text = call.definition.first_state) {
      Oid input = InvalidOid;
      Oid parameter = InvalidOid;
      getTypeInputInfo(signature.state_type, &input, &parameter);
      first_state_ = {OidInputFunctionCall(input, text, parameter, -1), false};
    }
    for (const AggregateCall& each : spec.calls) {
      add_result(each, spec.mode);
      is_repeatable_ &= each.definition.row.aggfinalmodify == AGGMODIFY_READ_ONLY;
    }
  }

  size_t state_size() const override { return sizeof(State); }
  bool is_repeatable() const override { return is_repeatable_; }
  void reset() override { caller_.reset(); }

  void add(Arguments arguments, Selection rows, States states) override {
    const std::span<NullableDatum> inputs = transition_.arguments().subspan(1);
    for (const size_t row : rows) {
      CHECK_FOR_INTERRUPTS();
      in_fresh_memory(evaluator_.row_memory(), [&] {
        for (size_t at = 0; at < inputs.size(); at++)
          inputs[at] = {arguments[at]->values[row], arguments[at]->is_null(row)};
        if (deserialize_) {
          deserialize_.arguments()[0] = inputs[0];
          inputs[0] = deserialize_.call();
        }
        advance(states.of<State>(row), inputs);
        return true;
      });
    }
  }

  void finish(std::byte* bytes, const AggregateResults& results) override {
    auto& state = States(bytes).of<State>(0);
    start(state);
    for (size_t call = 0; call < results_.size(); call++) {
      in_fresh_memory(evaluator_.row_memory(), [&] {
        const NullableDatum value = result_of(results_[call], state);
        value.isnull ? results.set_null(call)
                     : results.set(call, results_[call].shape.adopt(value.value, results.scratch));
        return true;
      });
    }
  }

 private:
  struct State {
    Datum value;
    bool is_null;
    bool is_started;
    // A strict function's first input becomes the state, if the aggregate has no first state.
    bool awaits_input;
  };

  struct Result {
    TypeShape shape;
    SupportFunction function;
    List* direct_arguments;  // of ExprStates
  };

  void prepare_transition(const AggregateCall& call, Signature& signature) {
    const Oid function = call.definition.row.aggtransfn;
    Expr* expression = nullptr;
    build_aggregate_transfn_expr(signature.types, signature.count, signature.direct_count,
                                 call.aggref != nullptr && call.aggref->aggvariadic,
                                 signature.state_type, call.collation, function, InvalidOid,
                                 &expression, nullptr);
    const bool is_ordered_set = AGGKIND_IS_ORDERED_SET(call.definition.row.aggkind);
    transition_ = {function, expression,
                   1 + (is_ordered_set ? list_length(call.arguments) : signature.count),
                   call.collation, caller_.node()};
  }

  void prepare_merging(const AggregateCall& call, Signature& signature) {
    const FormData_pg_aggregate& row = call.definition.row;
    Expr* expression = nullptr;
    build_aggregate_transfn_expr(&signature.state_type, 1, 0, false, signature.state_type,
                                 call.collation, row.aggcombinefn, InvalidOid, &expression,
                                 nullptr);
    transition_ = {row.aggcombinefn, expression, 2, call.collation, caller_.node()};
    if (signature.state_type != INTERNALOID) return;
    build_aggregate_deserialfn_expr(row.aggdeserialfn, &expression);
    deserialize_ = {row.aggdeserialfn, expression, 2, InvalidOid, caller_.node()};
  }

  void add_result(const AggregateCall& call, AggregateMode mode) {
    const FormData_pg_aggregate& row = call.definition.row;
    Signature signature(call);
    Result& result =
        results_.emplace_back(Result{TypeShape(call.result_type),
                                     {},
                                     ExecInitExprList(call.direct_arguments, &evaluator_.state())});
    Expr* expression = nullptr;
    if (mode == AggregateMode::kPartial) {
      if (signature.state_type != INTERNALOID) return;
      build_aggregate_serialfn_expr(row.aggserialfn, &expression);
      result.function = {row.aggserialfn, expression, 1, InvalidOid, caller_.node()};
    } else if (OidIsValid(row.aggfinalfn)) {
      const int count = 1 + (row.aggfinalextra ? signature.count : signature.direct_count);
      build_aggregate_finalfn_expr(signature.types, count, signature.state_type, call.result_type,
                                   call.collation, row.aggfinalfn, &expression);
      result.function = {row.aggfinalfn, expression, count, call.collation, caller_.node()};
      std::ranges::fill(result.function.arguments(), NullableDatum{0, true});
    }
  }

  Datum copy_to_states(Datum value) const {
    MemoryContext outer = MemoryContextSwitchTo(caller_.memory());
    value = datumCopy(value, shape_.by_value, shape_.length);
    MemoryContextSwitchTo(outer);
    return value;
  }

  void start(State& state) const {
    if (state.is_started) return;
    state = {first_state_.isnull ? 0 : copy_to_states(first_state_.value), first_state_.isnull,
             true, first_state_.isnull};
  }

  bool is_expanded(NullableDatum value) const {
    return !value.isnull && shape_.length == -1 &&
           VARATT_IS_EXTERNAL_EXPANDED_RW(varlena_at(value.value));
  }

  void advance(State& state, std::span<const NullableDatum> inputs) const {
    start(state);
    if (transition_.is_strict()) {
      if (std::ranges::any_of(inputs, &NullableDatum::isnull)) return;
      if (std::exchange(state.awaits_input, false)) {
        state.value = copy_to_states(inputs[0].value);
        state.is_null = false;
        return;
      }
    }
    const NullableDatum before = transition_.arguments()[0] = {state.value, state.is_null};
    NullableDatum after = transition_.call();
    if (after.isnull) after.value = 0;
    if (!shape_.by_value && after.value != before.value) {
      // A function may hand over an expanded value that it has made among the states.
      const bool is_handed_over =
          is_expanded(after) &&
          MemoryContextGetParent(DatumGetEOHP(after.value)->eoh_context) == caller_.memory();
      if (!after.isnull && !is_handed_over) after.value = copy_to_states(after.value);
      if (!before.isnull)
        is_expanded(before) ? DeleteExpandedObject(before.value) : pfree(varlena_at(before.value));
    }
    state.value = after.value;
    state.is_null = after.isnull;
  }

  NullableDatum result_of(const Result& result, const State& state) const {
    const NullableDatum value = {
        MakeExpandedObjectReadOnly(state.value, state.is_null, shape_.length), state.is_null};
    NullableDatum* next = result.function ? result.function.arguments().data() : nullptr;
    if (next != nullptr) *next++ = value;
    for (ExprState* direct : Members<ExprState*>(result.direct_arguments)) {
      NullableDatum argument = {};
      argument.value = ExecEvalExpr(direct, evaluator_.state().ps_ExprContext, &argument.isnull);
      if (next != nullptr) *next++ = argument;
    }
    return result.function ? result.function.call() : value;
  }

  Evaluator& evaluator_;
  bool is_repeatable_ = true;
  AggregateCaller caller_;
  TypeShape shape_;
  NullableDatum first_state_ = {0, true};
  // In kFinal mode, the function that combines two states.
  SupportFunction transition_;
  SupportFunction deserialize_;
  Vector<Result> results_;
};

}  // namespace

Aggregator* make_from_functions(const AggregatorSpec& spec) {
  return make_in<FunctionAggregate>(spec.evaluator.context(), spec);
}

}  // namespace mmrel
