#include "mmrel/query/run/node.h"

extern "C" {
#include "nodes/makefuncs.h"
#include "utils/builtins.h"
#include "utils/ruleutils.h"
}

namespace mmrel {

void Explainer::text(const char* label, const char* value) const {
  ExplainPropertyText(label, value, output_);
}

void Explainer::name(const char* label, const char* identifier) const {
  if (identifier == nullptr) return;
  text(label, output_->format == EXPLAIN_FORMAT_TEXT ? quote_identifier(identifier) : identifier);
}

// A scan names its columns without their table, as a stock scan does.
char* Explainer::deparse(Node* expression) const {
  const bool has_inputs = reinterpret_cast<const CustomScan*>(state_.plan)->custom_plans != NIL;
  return deparse_expression(
      expression, set_deparse_context_plan(output_->deparse_cxt, state_.plan, ancestors_),
      output_->verbose || (has_inputs && count_explained_tables(*output_) > 1), false);
}

void Explainer::conditions(const char* label, List* conditions) const {
  if (conditions != NIL) text(label, deparse(as_node(make_ands_explicit(conditions))));
}

void Explainer::expressions(const char* label, List* expressions) const {
  List* texts = NIL;
  for (Node* expression : Members<Node*>(expressions)) texts = lappend(texts, deparse(expression));
  if (texts != NIL) ExplainPropertyList(label, texts, output_);
}

void Explainer::count(const char* label, double Instrumentation::*counter) const {
  const Instrumentation* counts = state_.instrument;
  if (!output_->analyze || counts == nullptr || counts->nloops == 0) return;
  ExplainPropertyFloat(label, nullptr, counts->*counter / counts->nloops, 0, output_);
}

void Explainer::memory(const char* label, size_t bytes) const {
  if (!output_->analyze || bytes == 0) return;
  ExplainPropertyUInteger(label, "kB", align_up(bytes, 1024) / 1024, output_);
}

}  // namespace mmrel
