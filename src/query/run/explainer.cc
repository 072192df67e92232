#include "mmrel/query/run/explainer.h"

extern "C" {
#include "nodes/makefuncs.h"
#include "utils/builtins.h"
#include "utils/ruleutils.h"
}

namespace mmrel {

void explain_lines(const char* label, List* values, ExplainState& output) {
  if (output.format == EXPLAIN_FORMAT_TEXT) {
    for (const char* value : Members<char*>(values)) ExplainPropertyText(label, value, &output);
  } else if (values != NIL) {
    ExplainPropertyList(label, values, &output);
  }
}

void Explainer::text(const char* label, const char* value) const {
  ExplainPropertyText(label, value, output_);
}

void Explainer::name(const char* label, const char* identifier) const {
  if (identifier == nullptr) return;
  text(label, output_->format == EXPLAIN_FORMAT_TEXT ? quote_identifier(identifier) : identifier);
}

// A scan names its columns without their table, as a stock scan does.
char* Explainer::deparse(void* expression) const {
  const bool has_inputs = reinterpret_cast<const CustomScan*>(state_.plan)->custom_plans != NIL;
  return deparse_expression(
      as_node(expression), set_deparse_context_plan(output_->deparse_cxt, state_.plan, ancestors_),
      output_->verbose || (has_inputs && count_explained_tables(*output_) > 1), false);
}

void Explainer::conditions(const char* label, List* conditions) const {
  if (conditions != NIL) text(label, deparse(make_ands_explicit(conditions)));
}

void Explainer::texts(const char* label, List* values) const {
  if (values != NIL) ExplainPropertyList(label, values, output_);
}

void Explainer::expressions(const char* label, List* expressions) const {
  List* values = NIL;
  for (Node* expression : Members<Node*>(expressions))
    values = lappend(values, deparse(expression));
  texts(label, values);
}

void Explainer::count(const char* label, Counter counter) const {
  if (has_run()) count(label, state_.instrument->*counter);
}

void Explainer::count(const char* label, double total) const {
  if (has_run())
    ExplainPropertyFloat(label, nullptr, total / state_.instrument->nloops, 0, output_);
}

void Explainer::memory(const char* label, size_t bytes) const {
  if (!output_->analyze || bytes == 0) return;
  ExplainPropertyUInteger(label, "kB", align_up(bytes, 1024) / 1024, output_);
}

}  // namespace mmrel
