#include "mmrel/table/table.h"

#include "mmrel/table/quotas.h"

namespace mmrel {

Table::Table(Arena& arena, Relation relation)
    : StoredTable(arena),
      key(FileKey::of(relation)),
      file(TableFile::of(relation)),
      relation_oid(RelationGetRelid(relation)) {
  is_visible_to_all = !RelationUsesLocalBuffers(relation) && !has_new_file(relation);
  file.needs_wal = file.permanent;
  if (RelationUsesLocalBuffers(relation)) open_state = OpenState::kRows;
}

Table::~Table() { stop_charging(account); }

}  // namespace mmrel
