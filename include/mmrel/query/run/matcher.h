// The join methods. Each finds the inner rows whose keys match a batch of outer rows. The join node
// does the rest: other conditions, and what the kind of join makes of a match.
#pragma once

#include "mmrel/query/run/input.h"

namespace mmrel {

// A batch of pairs that a Matcher is putting together. Its lanes are the outer's, then the inner's.
class Pairs {
 public:
  Pairs(Rows& outer, Rows& joined, MemoryContext context);

  // For each pair, a matcher stores the outer row's position in its batch and the inner row's
  // handles. Then it calls finish.
  Word* outer_rows() const { return outer_rows_; }
  Handle* inner(size_t lane = 0) const {
    return joined_.lanes()[outer_.lanes().size() + lane].handles;
  }
  void finish(size_t count);
  // Like finish, for inner tuple pointers that name no version yet. Drops the pairs whose inner row
  // is not visible, and returns the number left.
  size_t finish_with_visible(size_t count, TableSource& table);

  // Like finish, for the unmatched inner rows of a right join. The outer lanes get kNullRow.
  void finish_without_outer(size_t count);

  Rows& joined() const { return joined_; }

  // The most pairs that the join node wants in one batch.
  size_t capacity = kBatchSize;
  // The outer rows that need no more pairs.
  RowFlags settled;
  // The outer rows for which MatchMode::kFirst may have left candidates out.
  RowFlags may_have_more;

 private:
  Rows& outer_;
  Rows& joined_;
  Word* outer_rows_;
};

// Whether to find only the first candidate of each outer row, or all. A join that needs one match
// tries kFirst before kAll, since the first candidate usually passes, however many duplicates
// follow.
enum class MatchMode : uint8_t { kFirst, kAll };

// What the join node gives its Matcher to work with.
struct JoinParts {
  CustomScanState& state;
  Evaluator& evaluator;
  const PlanSpec& spec;
  Input& outer;
  Pairs& pairs;
};

class Matcher {
 public:
  // Leaves the next batch of outer rows, which is not empty, in the outer input. False at the end.
  virtual bool next_outer() = 0;
  // Starts to match these rows of the outer batch. The list must last until find returns false.
  virtual void start(std::span<const BatchRow> rows, MatchMode mode) = 0;
  // Finishes the next batch of pairs, which may be empty. False if there are no more.
  virtual bool find() = 0;

  // For a right join: marks the inner rows of the pairs that passed the join's conditions as
  // matched.
  virtual void note_matches() {}
  // For a right join, after next_outer has returned false: makes a batch of the inner rows that
  // have no match. The batch may be empty, and more outer rows may follow from a spilled part.
  // False when the join is complete.
  virtual bool find_unmatched_inner() { return false; }

  virtual void rescan() = 0;
  virtual void end() = 0;
  virtual void explain(const Explainer& explainer) const = 0;

 protected:
  ~Matcher() = default;
};

// A tree join, a tree merge or a hash index join.
Matcher* match_by_index(const JoinParts& parts, TableSource& inner);
Matcher* match_by_links(const JoinParts& parts, TableSource& inner);
// A hash join or a sort merge.
Matcher* match_by_codes(const JoinParts& parts, Input& inner);

}  // namespace mmrel
