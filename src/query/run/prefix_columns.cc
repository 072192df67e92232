#include "mmrel/query/run/prefix_columns.h"

#include "mmrel/access/index/native.h"
#include "mmrel/query/expr/expression.h"

namespace mmrel {
namespace {

std::optional<PrefixField> field_for_column(Relation index, int table_column) {
  const std::span keys(index->rd_index->indkey.values,
                       IndexRelationGetNumberOfKeyAttributes(index));
  const auto found = std::ranges::find(keys, table_column);
  if (found == keys.end()) return std::nullopt;
  return prefix_field_of(index, static_cast<size_t>(found - keys.begin()));
}

}  // namespace

PrefixColumns* PrefixColumns::take_over(Relation index, Rows& rows, Attributes attributes) {
  const auto column_of = [&](Attribute attribute) { return rows.table_column(attribute)->column; };
  if (!is_ttree(index) || !std::ranges::all_of(attributes, [&](Attribute attribute) {
        return field_for_column(index, column_of(attribute)).has_value();
      })) {
    return nullptr;
  }
  auto* columns = make_in<PrefixColumns>(CurrentMemoryContext);
  for (const Attribute attribute : attributes) {
    const int column = column_of(attribute);
    Column& values = new_column(CurrentMemoryContext);
    columns->fields_.push_back({*field_for_column(index, column), column, &values});
    rows.define_computed(attribute);
    rows.set_computed(attribute, values);
  }
  return columns;
}

bool PrefixColumns::are_complete(size_t count) const {
  bool may_be_null = false;
  for (const Field& field : fields_) {
    for (size_t row = 0; row < count; row++)
      may_be_null |= field.in_prefix.may_be_null(prefixes_[row]);
  }
  return !may_be_null;
}

void PrefixColumns::decode(size_t count) {
  for (const Field& field : fields_) {
    field.values->start();
    const PrefixField in_prefix = field.in_prefix;
    for (size_t row = 0; row < count; row++)
      field.values->values[row] = static_cast<Word>(in_prefix.value_in(prefixes_[row]));
  }
}

void PrefixColumns::gather(TableSource& table, std::span<const Handle> pointers, Scratch& scratch) {
  handles_.all = pointers;
  handles_.is_located = false;
  for (const Field& field : fields_)
    table.gather(handles_, field.table_column, Form::kDatums, *field.values, scratch);
}

}  // namespace mmrel
