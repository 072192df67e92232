// The join methods. Each finds the inner rows whose keys match a batch of outer rows. The join node
// does the rest: other conditions, and what the kind of join makes of a match.
#pragma once

#include "mmrel/query/run/explainer.h"
#include "mmrel/query/run/input.h"
#include "mmrel/shims/internals/executor.h"

namespace mmrel {

// A flag for each row of a batch.
struct RowFlags {
  bool of[kBatchSize];
};

// A batch of pairs that a Matcher is putting together. Its origin is the batch of outer rows.
class Pairs {
 public:
  explicit Pairs(Rows& joined) : joined_(joined) {}

  // For each pair, a matcher stores the outer row's position and the inner row's handles. Then it
  // calls finish.
  BatchRow* outer_rows() const { return joined_.positions_to_fill(); }
  void finish(size_t count) const;
  // Like finish, for tuple pointers in this lane that name no version yet. Drops the pairs whose
  // inner row is not visible, and returns the number left.
  size_t finish_with_visible(size_t count, TableSource& table, size_t lane) const;

  Rows& joined() const { return joined_; }

  Rows* outer = nullptr;
  // The most pairs that the join node wants in one batch.
  size_t capacity = kBatchSize;
  // The outer rows that need no more pairs.
  RowFlags settled;
  // The outer rows for which MatchMode::kFirst may have left candidates out.
  RowFlags may_have_more;

 private:
  Rows& joined_;
};

// Whether to find only the first candidate of each outer row, or all. A join that needs one match
// tries kFirst before kAll, since the first candidate usually passes, however many duplicates
// follow.
enum class MatchMode : uint8_t { kFirst, kAll };

// What the join node gives its Matcher to work with.
struct JoinParts {
  CustomScanState& state;
  Evaluator& evaluator;
  Method method;
  const JoinSpec& spec;
  Input& outer;
  Pairs& pairs;
};

// An inner table that the join reads itself, and its lane in the joined rows.
struct InnerTable {
  TableSource& source;
  size_t lane;
};

class Matcher : public RewindableNode {
 public:
  // The next batch of outer rows, which is not empty. Null at the end.
  virtual Rows* next_outer() = 0;
  // Starts to match these rows of the outer batch. The list must last until find returns false.
  virtual void start(Selection rows, MatchMode mode) = 0;
  // Finishes the next batch of pairs, which may be empty. False if there are no more.
  virtual bool find() = 0;
  // Stores the handles of this many inner rows of nulls.
  virtual void store_null_rows(size_t count) = 0;

  // For a join that tracks inner rows: marks those of the pairs that passed the join's conditions.
  virtual void note_matches() {}
  // For such a join, after next_outer has returned null: makes a batch of the inner rows that it
  // gives without an outer one. The batch may be empty, and more outer rows may follow from a
  // spilled part. False when the join is complete.
  virtual bool find_remaining_inner() { return false; }

  virtual void rescan() {}
  virtual void end() {}
  virtual void explain(const Explainer& explainer) const = 0;

 protected:
  ~Matcher() = default;
};

// A tree join, a tree merge or a hash index join.
Matcher* match_by_index(const JoinParts& parts, InnerTable inner);
Matcher* match_by_links(const JoinParts& parts, InnerTable inner);
// For a recheck (shims/internals/nodes.h), in which the inner table may have only one row.
Matcher* match_in_recheck(const JoinParts& parts, InnerTable inner, Matcher& usual);
// A hash join or a sort merge.
Matcher* match_by_codes(const JoinParts& parts, Input& inner);
Matcher* match_by_looping(const JoinParts& parts, Input& inner);

// The layout in which a join keeps its inner rows.
RecordLayout& layout_of_inner(const JoinParts& parts, Input& inner);

}  // namespace mmrel
