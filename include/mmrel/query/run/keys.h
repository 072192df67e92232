// What a join or an aggregate hashes its rows by.
#pragma once

#include "mmrel/query/run/expression.h"

namespace mmrel {

// The codes of a batch's keys.
struct Codes {
  Word values[kBatchSize];
  bool has_null[kBatchSize];  // in any of the row's keys
  bool any_null;
};

// Which operand of its equality a key is.
enum class Operand : uint8_t { kLeft, kRight };

// The stock hash join drops a row at its first null key, and does not work out the others.
enum class AfterNull : uint8_t { kGoOn, kStop };

class Keys {
 public:
  Keys(Evaluator& evaluator, AfterNull after_null)
      : evaluator_(evaluator), after_null_(after_null), keys_(memory_in(evaluator.context())) {}
  void add(Expr* expression, Oid equality, Oid collation, Operand operand);

  size_t size() const { return keys_.size(); }
  // Whether rows without nulls that have the same code have the same keys.
  bool are_exact() const { return keys_.empty() || (size() == 1 && keys_[0]->is_word()); }

  // Evaluates the keys for a batch. The rest is about that batch.
  void read(Rows& rows);
  void encode(size_t count, Codes& codes) const;
  const Column& column(size_t key) const { return *keys_[key]->values; }
  const TypeShape& shape(size_t key) const { return keys_[key]->expression.shape(); }

  // For values of one type, neither of which is null.
  bool same(size_t key, Word a, Word b) const {
    return a == b || (!keys_[key]->is_word() && same_by_reading(*keys_[key], a, b));
  }

 private:
  struct Key {
    Key(Evaluator& evaluator, Expr* value) : expression(evaluator, value) {}
    bool is_word() const { return domain == Domain::kInteger || domain == Domain::kWord; }

    Expression expression;
    const Column* values = nullptr;
    // Without one, the operator's own functions are called.
    std::optional<Domain> domain;
    bool is_numeric = false;
    Oid collation = InvalidOid;
    FmgrInfo hash = {};
    FmgrInfo equality = {};
  };

  Word hash_of(Key& key, Word value) const;
  bool same_by_reading(Key& key, Word a, Word b) const;

  Evaluator& evaluator_;
  AfterNull after_null_;
  Vector<Key*> keys_;
};

}  // namespace mmrel
