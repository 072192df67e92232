// IN and NOT IN: = ANY and <> ALL of an array, and a subquery that is read once.
#include "mmrel/kernel/code_filter.h"
#include "mmrel/query/conditions.h"
#include "mmrel/query/expr/compiler.h"
#include "mmrel/query/kernels/array_reader.h"
#include "mmrel/query/operators.h"
#include "mmrel/query/rows/groups.h"

extern "C" {
#include "optimizer/clauses.h"
}

namespace mmrel {
namespace {

class ValueSet {
 public:
  ValueSet(Evaluator& evaluator, Oid equality, Oid collation, Oid probe_type, Oid member_type)
      : probe_type_(probe_type, equality, collation, Operand::kLeft, evaluator.row_memory()),
        member_type_(member_type, equality, collation, Operand::kRight, evaluator.row_memory()),
        context_(evaluator.context()),
        keys_(context_),
        members_(keys_of(probe_type_), 0, context_),
        codes_(memory_in(context_)),
        filter_(memory_in(context_)) {}

  bool is_empty() const { return members_.size() == 0 && !has_null_; }
  bool can_fail() const { return !probe_type_.is_native(); }

  // Takes the members from next(datum), until that returns false. A datum lasts until the next
  // call.
  template <typename Next>
  void fill(Next next, MemoryContext row_memory) {
    members_.clear();
    has_null_ = false;
    keys_.set_type(0, member_type_);
    Column& batch = batch_.in(context_);
    Scratch values(memory_in(context_));
    for (bool has_more = true; has_more; values.clear()) {
      size_t count = 0;
      for (NullableDatum member = {};
           count < kBatchSize && values.bytes() < kMostBatchBytes && (has_more = next(member));) {
        has_null_ |= member.isnull;
        if (member.isnull) continue;
        batch.values[count++] = in_fresh_memory(
            row_memory, [&] { return member_type_.shape().adopt(member.value, values); });
      }
      add(batch, Selection::all(count));
    }
    values.release();
    keys_.set_type(0, probe_type_);
    filter_.reset(codes_.size());
    for (const Word code : codes_) filter_.add(code);
    codes_.clear();
  }

  // `if_found` is the result for a value that is a member.
  void test(const Column& values, Selection rows, bool if_found, Column& result) {
    BatchRow storage[kBatchSize];
    Selection found = rows.without_nulls(values, storage);
    const Column* const columns[] = {&values};
    keys_.read(columns, found);
    found = filter_.select(found, keys_.codes(), storage);
    Groups::Record records[kBatchSize];
    BatchRow missing[kBatchSize];
    found = found.without(members_.find(found, records, missing), storage);

    rows.for_each([&](size_t row) { result.values[row] = !if_found; });
    result.has_nulls = has_null_ || values.has_nulls;
    if (result.has_nulls)
      rows.for_each([&](size_t row) { result.nulls[row] = has_null_ || values.nulls[row]; });
    for (const size_t row : found) {
      result.values[row] = if_found;
      result.nulls[row] = false;
    }
  }

 private:
  Keys& keys_of(KeyType& type) {
    keys_.add(type);
    return keys_;
  }

  void add(Column& batch, Selection rows) {
    CHECK_FOR_INTERRUPTS();
    batch.start();
    const Column* const columns[] = {&batch};
    keys_.read(columns, rows);
    Groups::Record records[kBatchSize];
    RowList added;
    members_.find_or_add(rows, SIZE_MAX, records, added);
    for (const size_t row : added.rows()) codes_.push_back(keys_.codes()[row]);
  }

  KeyType probe_type_;
  KeyType member_type_;
  MemoryContext context_;
  Keys keys_;
  Groups members_;
  Vector<Word> codes_;
  CodeFilter filter_;
  LazyColumn batch_;
  bool has_null_ = false;
};

Oid type_at(const List* arguments, int number) {
  return exprType(as_node(list_nth(arguments, number)));
}

class InArray final : public Expression {
 public:
  InArray(const Compiler& compiler, ScalarArrayOpExpr& test)
      : Expression(compiler.evaluator, BOOLOID),
        operands_(compiler.compile_all(test.args)),
        is_any_(test.useOr),
        is_literal_(IsA(lsecond(test.args), Const)),
        stock_(is_literal_ || contain_subplans(as_node(test.args))
                   ? nullptr
                   : compile_for_stock(compiler, &test.xpr)),
        set_(evaluator_, equality_in(test), test.inputcollid, type_at(test.args, 0),
             get_base_element_type(type_at(test.args, 1))) {
    // The server checks the equality of a NOT IN only if it hashes the list too.
    require_execute(OidIsValid(test.negfuncid) ? test.negfuncid : get_opcode(test.opno));
    if (OidIsValid(test.hashfuncid)) require_execute(test.hashfuncid);
  }

 private:
  const Column& compute(Evaluation& evaluation, Selection rows, Form /*wanted*/) override {
    if (!is_literal_ && generation_ != evaluator_.generation()) {
      generation_ = evaluator_.generation();
      is_current_ = false;
      rows_searched_ = 0;
    }
    rows_searched_ += rows.size();
    if (stock_ != nullptr && rows_searched_ < kFewestRowsToHash)
      return stock_->evaluate(evaluation, rows);

    const Column& values = operands_[0]->evaluate(evaluation, rows);
    const Column& arrays = operands_[1]->evaluate(evaluation, rows);
    if (!evaluation.permits(set_.can_fail()) || arrays.has_nulls) return kNullColumn;
    if (!is_current_) use_array(arrays.values[0]);
    Column& result = start_result();
    if (set_.is_empty()) {
      for (const size_t row : rows) result.values[row] = !is_any_;
    } else {
      set_.test(values, rows, is_any_, result);
    }
    return result;
  }

  // After a rescan the array is often the same as before.
  void use_array(Word array) {
    const Bytes bytes = payload_of(array);
    if (array_.size() != bytes.size() ||
        std::memcmp(array_.data(), bytes.data(), bytes.size()) != 0) {
      in_new_context("mmrel array", [&] {
        ArrayIterator elements = array_create_iterator(DatumGetArrayTypeP(array), 0, nullptr);
        set_.fill(
            [&](NullableDatum& next) { return array_iterate(elements, &next.value, &next.isnull); },
            evaluator_.row_memory());
      });
      array_.assign(bytes.begin(), bytes.end());
    }
    is_current_ = true;
  }

  // For fewer rows, searching the array is faster than hashing it.
  static constexpr size_t kFewestRowsToHash = 8;

  std::span<Expression*> operands_;
  bool is_any_;
  bool is_literal_;
  // Null for a literal, and where a subquery would be set up twice.
  Expression* stock_;
  ValueSet set_;
  // The array whose elements the set has.
  Vector<std::byte> array_{memory_in(evaluator_.context())};
  bool is_current_ = false;
  uint64_t generation_ = 0;
  size_t rows_searched_ = 0;
};

class InSubquery final : public Expression {
 public:
  InSubquery(const Compiler& compiler, SubPlan& subquery, const OpExpr& test)
      : Expression(compiler.evaluator, BOOLOID),
        operand_(*compiler.compile(linitial(test.args))),
        plan_(*static_cast<PlanState*>(
            list_nth(evaluator_.state().state->es_subplanstates, subquery.plan_id - 1))),
        set_(evaluator_, test.opno, test.inputcollid, type_at(test.args, 0),
             type_at(test.args, 1)) {
    // This is never run. It checks privileges, and tells EXPLAIN and rescans of the subquery.
    ExecInitExpr(&subquery.xpr, &evaluator_.state());
    evaluator_.kept_results.push_back(&kept_);
  }

 private:
  const Column& compute(Evaluation& evaluation, Selection rows, Form /*wanted*/) override {
    if (!evaluation.permits(kept_.is_stale || set_.can_fail())) return kNullColumn;
    if (kept_.is_stale) read_subquery();
    if (set_.is_empty()) {
      Column& result = start_result();
      for (const size_t row : rows) result.values[row] = false;
      return result;
    }
    const Column& values = operand_.evaluate(evaluation, rows);
    Column& result = start_result();
    set_.test(values, rows, true, result);
    return result;
  }

  void read_subquery() {
    MemoryContext outer = MemoryContextSwitchTo(evaluator_.context());
    const ScanDirection direction = std::exchange(plan_.state->es_direction, ForwardScanDirection);
    ExecReScan(&plan_);
    set_.fill(
        [&](NullableDatum& next) {
          TupleTableSlot* slot = ExecProcNode(&plan_);
          if (TupIsNull(slot)) return false;
          next.value = slot_getattr(slot, 1, &next.isnull);
          return true;
        },
        evaluator_.row_memory());
    plan_.state->es_direction = direction;
    MemoryContextSwitchTo(outer);
    kept_.is_stale = false;
  }

  Expression& operand_;
  PlanState& plan_;
  ValueSet set_;
  KeptResult kept_ = {plan_.plan->extParam};
};

// For integers, and strings that are equal when their bytes are.
class InColumn final : public Expression {
 public:
  InColumn(const Compiler& compiler, ScalarArrayOpExpr& test)
      : Expression(compiler.evaluator, BOOLOID),
        operands_(compiler.compile_all(test.args)),
        stock_(*compile_for_stock(compiler, &test.xpr)),
        shape_(type_at(test.args, 0)),
        is_any_(test.useOr) {}

 private:
  const Column& compute(Evaluation& evaluation, Selection rows, Form /*wanted*/) override {
    const Column& values = operands_[0]->evaluate(evaluation, rows);
    const Column& arrays = operands_[1]->evaluate(evaluation, rows);
    Column& result = start_result();
    BatchRow storage[kBatchSize];
    const Selection unusual = rows.where(storage, [&](size_t row) {
      if (arrays.is_null(row)) {
        result.set_null(row);
        return false;
      }
      const Word& value = values.values[row];
      if (values.is_null(row) || !is_small_varlena(arrays.values[row]) ||
          (!shape_.by_value && !is_small_varlena(value))) {
        return true;
      }
      const ArrayReader array(plain_payload_of(arrays.values[row]));
      if (!array.is_plain() || !(array.has_integers() || array.has_strings())) return true;
      result.values[row] =
          array.contains(shape_.by_value ? std::as_bytes(std::span(&value, 1)).first(shape_.length)
                                         : plain_payload_of(value)) == is_any_;
      return false;
    });
    const Column& others = stock_.evaluate(evaluation, unusual);
    for (const size_t row : unusual)
      others.is_null(row) ? result.set_null(row) : void(result.values[row] = others.values[row]);
    return result;
  }

  std::span<Expression*> operands_;
  Expression& stock_;
  TypeShape shape_;
  bool is_any_;
};

}  // namespace

Expression* compile_in_array(const Compiler& compiler, ScalarArrayOpExpr& test) {
  return compiler.make<InArray>(test);
}

Expression* compile_in_column(const Compiler& compiler, ScalarArrayOpExpr& test) {
  return compiler.make<InColumn>(test);
}

Expression* compile_in_subquery(const Compiler& compiler, SubPlan& subquery) {
  return compiler.make<InSubquery>(subquery, *castNode(OpExpr, subquery.testexpr));
}

}  // namespace mmrel
