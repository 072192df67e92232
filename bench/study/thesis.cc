// The structures of the thesis that no library provides.
#include "classic_hashing.h"
#include "classic_ttree.h"
#include "contender.h"
#include "tplus_tree.h"

namespace study {
namespace {

template <typename Entry>
void enter_trees(Entrants& entrants) {
  entrants.push_back(
      {"T Tree, two comparisons", make<ClassicTTree<Entry, Descent::kTwoComparisons>>});
  entrants.push_back(
      {"T Tree, one comparison", make<ClassicTTree<Entry, Descent::kOneComparison>>});
  entrants.push_back({"T+ Tree", make<TPlusTree<Entry, SortedRun<Entry>>>});
}

template <typename Entry>
void enter_tables(Entrants& entrants) {
  entrants.push_back({"extendible hashing", make<ExtendibleHashing<Entry, 6>>});
  entrants.push_back({"linear hashing", make<LinearHashing<Entry>>});
  entrants.push_back({"modified linear hashing", make<ModifiedLinearHashing<Entry, 2>>});
}

}  // namespace

void enter_thesis(Family family, Entrants& entrants) {
  if (family == Family::kOrdered) {
    enter_trees<InlineEntry>(entrants);
    entrants.push_back(
        {"T Tree, pointers only", make<ClassicTTree<PointerEntry, Descent::kTwoComparisons>>});
  } else if (family == Family::kHashed) {
    enter_tables<InlineEntry>(entrants);
  } else if (family == Family::kCounting) {
    enter_trees<CountingEntry>(entrants);
    enter_tables<CountingEntry>(entrants);
    entrants.push_back(
        {"modified linear hashing, chains of 3", make<ModifiedLinearHashing<CountingEntry, 3>>});
  }
}

}  // namespace study
