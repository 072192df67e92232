// Adds a node's lines to EXPLAIN.
#pragma once

#include "mmrel/query/expr/filter.h"

namespace mmrel {

// In the text format each value gets a line of its own. In the others they are one list.
void explain_lines(const char* label, List* values, ExplainState& output);

class Explainer {
 public:
  Explainer(PlanState& state, List* ancestors, ExplainState* output)
      : state_(state), ancestors_(ancestors), output_(output) {}

  bool is_verbose() const { return output_->verbose; }
  bool has_run() const {
    return output_->analyze && state_.instrument != nullptr && state_.instrument->nloops > 0;
  }
  char* deparse(void* expression) const;

  void text(const char* label, const char* value) const;
  void name(const char* label, const char* identifier) const;
  // These leave out an empty list.
  void texts(const char* label, List* values) const;
  void lines(const char* label, List* values) const { explain_lines(label, values, *output_); }
  void conditions(const char* label, List* conditions) const;
  void expressions(const char* label, List* expressions) const;
  // These show only under ANALYZE. A count is divided by the loops.
  void count(const char* label, Counter counter) const;
  void count(const char* label, double total) const;
  void memory(const char* label, size_t bytes) const;

 private:
  PlanState& state_;
  List* ancestors_;
  ExplainState* output_;
};

}  // namespace mmrel
