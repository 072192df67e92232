// The keys by which a join or an aggregate hashes and compares its rows.
#pragma once

#include <cassert>

#include "mmrel/query/run/expression.h"

namespace mmrel {

// The hash code of the keys of each row in a batch.
struct Codes {
  Word values[kBatchSize];
  bool has_null[kBatchSize];  // in any of the row's keys
  bool any_null;
};

// Which operand of its equality operator a key is. A cross-type operator has a hash function for
// each.
enum class Operand : uint8_t { kLeft, kRight };

// Whether a row's later keys are evaluated after a null one. The stock hash join drops the row at
// its first null key, so the later keys must then raise no error.
enum class AfterNull : uint8_t { kGoOn, kStop };

class Keys {
 public:
  Keys(Evaluator& evaluator, AfterNull after_null)
      : evaluator_(evaluator), after_null_(after_null), keys_(memory_in(evaluator.context())) {}
  void add(Expr* expression, Oid equality, Oid collation, Operand operand);

  size_t size() const { return keys_.size(); }
  // Whether equal codes imply equal keys, for rows without nulls.
  bool are_exact() const { return keys_.empty() || (size() == 1 && keys_[0]->is_word()); }

  // Evaluates the keys for a batch. encode and column refer to the batch that was read last.
  void read(Rows& rows);
  void encode(size_t count, Codes& codes) const;
  const Column& column(size_t key) const {
    assert(keys_[key]->values != nullptr);
    return *keys_[key]->values;
  }
  const TypeShape& shape(size_t key) const { return keys_[key]->expression.shape(); }

  // Whether two values of a key are equal. They must be of the same type, and not null.
  bool same(size_t key, Word a, Word b) const {
    return a == b || (!keys_[key]->is_word() && same_contents(*keys_[key], a, b));
  }

 private:
  struct Key {
    Key(Evaluator& evaluator, Expr* value) : expression(evaluator, value) {}
    bool is_word() const { return domain == Domain::kInteger || domain == Domain::kWord; }

    Expression expression;
    const Column* values = nullptr;
    // Set if mmrel hashes and compares the values itself. Otherwise `equality` is called, and
    // `hash` too unless the key is numeric.
    std::optional<Domain> domain;
    bool is_numeric = false;
    Oid collation = InvalidOid;
    FmgrInfo hash = {};
    FmgrInfo equality = {};
  };

  Word hash_of(Key& key, Word value) const;
  bool same_contents(Key& key, Word a, Word b) const;

  Evaluator& evaluator_;
  AfterNull after_null_;
  Vector<Key*> keys_;
};

}  // namespace mmrel
