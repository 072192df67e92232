#include "mmrel/short/dependencies.h"

namespace mmrel {
namespace {

constexpr size_t kRelationBuckets = 2048;

uint64_t change_count = 1;

// The value of change_count after the latest change of each kind.
uint64_t everything_changed_at = 0;
uint64_t types_changed_at = 0;
uint64_t relation_changed_at[kRelationBuckets];

}  // namespace

ChangeStamp ChangeStamp::now() { return {change_count, current_epoch()}; }

void Dependencies::add_definition_of(Oid relation) {
  relations_.push_back(relation);
  checked_ = since_;
}

void Dependencies::add_memory_of(Relation table) {
  files_.push_back(FileKey::of(table));
  add_definition_of(RelationGetRelid(table));
}

void Dependencies::add_all_types() {
  has_all_types_ = true;
  checked_ = since_;
}

bool Dependencies::check_each() {
  const ChangeStamp now = ChangeStamp::now();
  const auto is_redefined = [&](Oid relation) {
    return relation_changed_at[relation % kRelationBuckets] > since_.catalog;
  };
  const auto is_replaced = [&](const FileKey& file) { return epoch_of(file) > since_.memory; };
  if (everything_changed_at > since_.catalog ||
      (has_all_types_ && types_changed_at > since_.catalog) ||
      std::ranges::any_of(relations_, is_redefined) || std::ranges::any_of(files_, is_replaced)) {
    return false;
  }
  checked_ = now;
  return true;
}

void note_relation_change(Oid relation) {
  types_changed_at = ++change_count;
  (OidIsValid(relation) ? relation_changed_at[relation % kRelationBuckets]
                        : everything_changed_at) = change_count;
}

// A change to a table's own constraints invalidates the table too.
void note_catalog_change(int cache) {
  (cache == TYPEOID || cache == CONSTROID ? types_changed_at : everything_changed_at) =
      ++change_count;
}

}  // namespace mmrel
