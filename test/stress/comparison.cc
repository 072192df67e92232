#include "comparison.h"

#include <algorithm>
#include <vector>

#include "client/text.h"

namespace mmrel::twin {

using client::cat;
using client::Result;

void compare(const Statement& statement, const Result& heap, const Result& mmrel) {
  if (heap.sqlstate() != mmrel.sqlstate()) differ("outcome", outcome(heap), outcome(mmrel));

  std::vector<std::string> expected = heap.rows();
  std::vector<std::string> actual = mmrel.rows();
  if (!statement.ordered) {
    std::sort(expected.begin(), expected.end());
    std::sort(actual.begin(), actual.end());
  }
  const auto [left, right] =
      std::mismatch(expected.begin(), expected.end(), actual.begin(), actual.end());
  if (left != expected.end() || right != actual.end()) {
    differ(cat({"row ", left - expected.begin() + 1}),
           cat({left != expected.end() ? *left : "no row", " of ", expected.size(), " rows"}),
           cat({right != actual.end() ? *right : "no row", " of ", actual.size(), " rows"}));
  }
  if (heap.tag() != mmrel.tag()) differ("row count", heap.tag(), mmrel.tag());
}

void differ(const std::string& what, const std::string& heap, const std::string& mmrel) {
  throw std::runtime_error(
      cat({"the twins differ in ", what, "\n  heap:  ", heap, "\n  mmrel: ", mmrel}));
}

void both_failed(const Result& heap) {
  throw std::runtime_error(cat({"both twins failed: ", outcome(heap)}));
}

std::string outcome(const Result& result) {
  return result.failed() ? cat({result.sqlstate(), " ", result.error()}) : result.tag();
}

}  // namespace mmrel::twin
