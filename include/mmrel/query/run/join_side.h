// One input of a hash join or a sort merge: its rows with the hash codes of their keys, which can
// be kept, or spilled when memory is short.
#pragma once

#include "mmrel/kernel/row_table.h"
#include "mmrel/query/rows/spill.h"
#include "mmrel/query/run/matcher.h"

namespace mmrel {

// Rows that outlast their batches.
struct KeptRows {
  KeptRows(const RecordLayout& its_layout, MemoryContext context)
      : layout(its_layout),
        table(bulk_memory_in(context), layout.words()),
        values(memory_in(context)) {}

  void add(Rows& batch, Selection rows, const Word* codes) {
    Word* records[kBatchSize];
    table.add(rows, codes, records);
    layout.store(batch, rows, records, values);
  }
  size_t bytes() const { return table.bytes() + values.bytes(); }
  void clear() {
    table.clear();
    values.release();
  }

  const RecordLayout& layout;
  RowTable table;
  Scratch values;
};

class JoinSide {
 public:
  // The inner side has the left operand of each key. A side that keeps its unmatched rows keeps
  // those with null keys too.
  JoinSide(const JoinParts& parts, Input& input, Operand operand, RecordLayout& layout);

  // Makes the next batch the current one, from the input or from the current spilled part. False at
  // its end.
  bool next();
  Rows& batch() const { return *batch_; }
  // The batch's rows that can have a match.
  Selection matchable() const { return matchable_; }
  // Those that the join needs, for keeping or spilling. Any with a null key get codes that mean
  // nothing.
  Selection rows_to_keep();
  const Word* codes() const { return codes_; }
  // Whether equal codes have so far always meant equal keys.
  bool are_codes_exact() const { return are_codes_exact_; }
  bool has_kept_nulls() const { return has_kept_nulls_; }

  Input& input() const { return input_; }
  RecordLayout& layout() const { return layout_; }
  HashSpill& spill() { return spill_; }
  const HashSpill& spill() const { return spill_; }
  Keys& keys() { return keys_; }
  Attributes key_attributes() const { return {attributes_.data(), attributes_.size()}; }

 private:
  Input& input_;
  RecordLayout& layout_;
  bool keeps_unmatched_;
  Keys keys_;
  Vector<Attribute> attributes_;
  HashSpill spill_;

  Rows* batch_ = nullptr;
  Selection matchable_;
  const Word* codes_ = nullptr;
  bool are_codes_exact_ = true;
  bool has_kept_nulls_ = false;
  Word null_rows_ = 0;
  BatchRow storage_[kBatchSize];
};

}  // namespace mmrel
