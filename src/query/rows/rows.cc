#include "mmrel/query/rows/rows.h"

#include <cassert>

extern "C" {
#include "optimizer/optimizer.h"
}

namespace mmrel {
namespace {

// The arrays may be the same, if the positions rise.
template <typename T>
void copy_at_positions(const T* from, std::span<const BatchRow> positions, T* into) {
#pragma GCC unroll 4
  for (const size_t position : positions) *into++ = from[position];
}

}  // namespace

Attributes attributes_in(void* expression) {
  const List* columns = pull_var_clause(as_node(expression), 0);
  auto* attributes = array_in<Attribute>(CurrentMemoryContext, list_length(columns));
  Attribute* end = attributes;
  for (const Var* column : Members<Var*>(columns)) *end++ = attribute_of(*column);
  std::sort(attributes, end);
  return {attributes, std::unique(attributes, end)};
}

Attributes attributes_from(Attribute first, Attribute end) {
  const std::span attributes(array_in<Attribute>(CurrentMemoryContext, end - first), end - first);
  std::iota(attributes.begin(), attributes.end(), first);
  return attributes;
}

Rows::Rows(MemoryContext context)
    : context_(context),
      lanes_(memory_in(context)),
      fields_(memory_in(context)),
      scratch_(memory_in(context)) {}

size_t Rows::add_lane(Source& source) {
  lanes_.push_back({&source});
  return lanes_.size() - 1;
}

Rows::Field& Rows::field_for(Attribute attribute) {
  if (attribute >= fields_.size()) fields_.resize(attribute + 1);
  return fields_[attribute];
}

void Rows::define_in_lane(Attribute attribute, size_t lane, int column) {
  assert(lane < lanes_.size());
  field_for(attribute).lane = lane;
  fields_[attribute].column = column;
}

void Rows::define_in_any_origin(Attribute attribute, Attribute theirs) {
  field_for(attribute).origin_attribute = theirs;
}

void Rows::define_in_origin(Attribute attribute, const Rows& origin, Attribute theirs) {
  define_in_any_origin(attribute, theirs);
  const std::optional<TableColumn> found = origin.table_column(theirs);
  // Rows that come back from records have no pointers to such a table.
  if (!found || found->table->is_partly_evicted()) return;
  const auto lane = static_cast<size_t>(std::ranges::find(lanes_, found->lane, &Lane::origin_lane) -
                                        lanes_.begin());
  if (lane == lanes_.size()) lanes_.push_back({found->table, found->lane, theirs});
  define_in_lane(attribute, lane, found->column);
}

std::optional<Rows::TableColumn> Rows::table_column(Attribute attribute) const {
  const Field& field = fields_[attribute];
  TableSource* table = field.lane != kNone ? lanes_[field.lane].source->as_table() : nullptr;
  if (table == nullptr) return std::nullopt;
  return TableColumn{table, field.lane, field.column};
}

Handle* Rows::handles(size_t lane) {
  Handle*& storage = lanes_[lane].storage;
  return storage != nullptr ? storage : storage = array_in<Handle>(context_, kBatchSize);
}

void Rows::start_at_positions(size_t count, Rows* origin) {
  assert(count <= kBatchSize);
  size_ = count;
  epoch_++;
  origin_ = origin;
  is_in_place_ = false;
  scratch_.clear();
}

void Rows::start(size_t count, Rows* origin, size_t first_position) {
  start_at_positions(count, origin);
  is_in_place_ = first_position == 0;
  if (!is_in_place_) std::iota(positions_, positions_ + count, first_position);
}

void Rows::keep(Selection rows) {
  if (rows.size() == size_) return;
  for (Lane& lane : lanes_) {
    if (lane.origin_lane != kNone || lane.storage == nullptr) continue;
    copy_at_positions(lane.storage, rows, lane.storage);
    if (lane.epoch == epoch_ && lane.current.is_located && lane.current.gatherer->keep(rows)) {
      lane.current.all = lane.current.all.first(rows.size());
      lane.epoch++;
    }
  }
  copy_at_positions(positions(), rows, positions_);
  is_in_place_ = false;
  size_ = rows.size();
  epoch_++;
}

bool Rows::has_fetched(Attribute attribute) const {
  const Field& field = fields_[attribute];
  return field.fetched[0].epoch == epoch_ || field.fetched[1].epoch == epoch_;
}

const Handle* Rows::pointers(Attribute attribute) {
  assert(table_column(attribute));
  return handles_in(lanes_[fields_[attribute].lane]).all.data();
}

Handles& Rows::handles_in(Lane& lane) {
  if (std::exchange(lane.epoch, epoch_) == epoch_) return lane.current;
  lane.current.is_located = false;
  if (lane.origin_lane != kNone && origin_ != nullptr && is_in_place_) {
    lane.current.all = {origin_->pointers(lane.origin_attribute), size_};
    return lane.current;
  }
  Handle* own = handles(static_cast<size_t>(&lane - lanes_.data()));
  lane.current.all = {own, size_};
  if (lane.origin_lane == kNone) return lane.current;
  if (origin_ == nullptr) {
    std::fill_n(own, size_, kNullRow);
  } else {
    copy_at_positions(origin_->pointers(lane.origin_attribute), {positions_, size_}, own);
  }
  return lane.current;
}

const Column& Rows::pick(const Column& whole, LazyColumn& buffer) const {
  if (is_in_place_) return whole;
  Column& picked = buffer.in(context_);
  const std::span positions(positions_, size_);
  picked.start(whole.form);
  picked.scale = whole.scale;
  picked.has_nulls = whole.has_nulls;
  picked.has_mixed_scales = whole.has_mixed_scales;
  copy_at_positions(whole.values, positions, picked.values);
  if (whole.has_nulls) copy_at_positions(whole.nulls, positions, picked.nulls);
  if (whole.has_mixed_scales) copy_at_positions(whole.shown_scales, positions, picked.shown_scales);
  return picked;
}

// A few of the origin's rows are read through their own tuple pointers, rather than with all
// others.
const Column& Rows::read(Field& field, Form wanted, LazyColumn& buffer) {
  if (field.origin_attribute != kNone) {
    if (origin_ == nullptr) return kNullColumn;
    if (field.lane == kNone || 2 * size_ >= origin_->size_ ||
        origin_->fields_[field.origin_attribute].fetched[static_cast<size_t>(wanted)].epoch ==
            origin_->epoch_) {
      return pick(origin_->column(field.origin_attribute, wanted), buffer);
    }
  }
  if (field.lane == kNone) return pick(*field.computed, buffer);
  Lane& lane = lanes_[field.lane];
  Column& column = buffer.in(context_);
  lane.source->gather(handles_in(lane), field.column, wanted, column, scratch_);
  return column;
}

const Column& Rows::fetch(Attribute attribute, Form wanted) {
  Field& field = fields_[attribute];
  Fetched& fetched = field.fetched[static_cast<size_t>(wanted)];
  const Column* column = &read(field, wanted, fetched.read);
  if (column->form != wanted) {
    Column& converted = fetched.converted.in(context_);
    if (wanted == Form::kDatums) convert_to_datums(*column, all(), converted, scratch_);
    if (wanted == Form::kDatums || convert_to_decimals(*column, all(), converted))
      column = &converted;
  }
  fetched.epoch = epoch_;
  return *(fetched.column = column);
}

}  // namespace mmrel
