// The join methods. Each finds the inner rows whose keys match a batch of outer rows. The join node
// does the rest: other conditions, and what the kind of join makes of a match.
#pragma once

#include "mmrel/query/run/input.h"

namespace mmrel {

// A batch of pairs that a Matcher is putting together. Its lanes are the outer's, then the inner's.
class Pairs {
 public:
  Pairs(Rows& outer, Rows& joined, MemoryContext context);

  // A matcher stores these for each pair, and then calls finish.
  Word* outer_rows() const { return outer_rows_; }
  Handle* inner(size_t lane = 0) const {
    return joined_.lanes()[outer_.lanes().size() + lane].handles;
  }
  void finish(size_t count);
  // For a table's rows, which were given without their versions. Returns the number that are seen.
  size_t finish_with_visible(size_t count, TableSource& table);

  // For inner rows that have no outer one.
  void finish_alone(size_t count);

  Rows& joined() const { return joined_; }

  // How many pairs are wanted at a time.
  size_t room = kBatchSize;
  // By outer row: that it needs no more pairs, and that Reach::kFirst may have left some out.
  Flags settled;
  Flags may_have_more;

 private:
  Rows& outer_;
  Rows& joined_;
  Word* outer_rows_;
};

// Where one match is enough, the first candidate usually is one, however many duplicates it has.
enum class Reach : uint8_t { kFirst, kAll };

// What the join node gives its Matcher to work with.
struct JoinParts {
  CustomScanState& state;
  Evaluator& evaluator;
  const Blueprint& blueprint;
  Input& outer;
  Pairs& pairs;
};

class Matcher {
 public:
  // Leaves the next batch of outer rows, which is not empty, in the outer input. False at the end.
  virtual bool next_outer() = 0;
  // For some of those rows. The list must last until find returns false.
  virtual void start(std::span<const BatchRow> rows, Reach reach) = 0;
  // Finishes the next batch of pairs, which may be empty. False if there are no more.
  virtual bool find() = 0;

  // For a right join: the pairs that are left of the last batch are matches.
  virtual void note_matches() {}
  // When next_outer has returned false, makes a batch of the inner rows that have no match. It may
  // be empty, and more outer rows may follow. False at the very end.
  virtual bool find_leftovers() { return false; }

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
