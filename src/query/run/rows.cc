#include "mmrel/query/run/rows.h"

#include <cassert>

#include "mmrel/kernel/compare.h"

extern "C" {
#include "optimizer/optimizer.h"
}

namespace mmrel {

std::span<const Attribute> attributes_in(void* expression) {
  const List* columns = pull_var_clause(as_node(expression), 0);
  auto* attributes = array_in<Attribute>(CurrentMemoryContext, list_length(columns));
  Attribute* end = attributes;
  for (const Var* column : Members<Var*>(columns)) *end++ = attribute_of(*column);
  std::sort(attributes, end);
  return {attributes, std::unique(attributes, end)};
}

Rows::Rows(MemoryContext context, size_t attribute_count)
    : context_(context),
      lanes_(memory_in(context)),
      attributes_(attribute_count, memory_in(context)),
      scratch_(memory_in(context)) {}

size_t Rows::add_lane(Source& source, Handle* handles) {
  assert(batch_ == 1);  // no batch has started
  lanes_.push_back({&source, handles != nullptr ? handles : new_words(context_)});
  return lanes_.size() - 1;
}

void Rows::start(size_t count) {
  assert(count <= kBatchSize);
  size_ = count;
  batch_++;
  scratch_.clear();
  for (Lane& lane : lanes_) lane.is_prepared = false;
}

void Rows::keep(const RowFlags& flags) {
  if (std::memchr(flags.of, 0, size_) == nullptr) return;
  if (side_array_ != nullptr) compact(side_array_, size_, flags.of);
  size_t kept = 0;
  for (const Lane& lane : lanes_) kept = compact(lane.handles, size_, flags.of);
  size_ = kept;
  batch_++;
}

const Column& Rows::gather(Attribute attribute) {
  Cached& cached = attributes_[attribute];
  Lane& lane = lanes_[cached.field.lane];
  if (cached.column == nullptr) cached.column = &new_column(context_);
  if (!std::exchange(lane.is_prepared, true)) lane.source->prepare({lane.handles, size_});
  lane.source->gather({lane.handles, size_}, cached.field.column, *cached.column, scratch_);
  cached.batch = batch_;
  return *cached.column;
}

}  // namespace mmrel
