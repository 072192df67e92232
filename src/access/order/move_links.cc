#include "mmrel/access/order/move_links.h"

#include "mmrel/access/attach.h"
#include "mmrel/access/table/method.h"
#include "mmrel/pg/tid.h"
#include "mmrel/table/registry.h"

extern "C" {
#include "access/relation.h"
#include "catalog/pg_trigger.h"
#include "commands/trigger.h"
#include "storage/lmgr.h"
}

namespace mmrel {
namespace {

std::optional<RowId> translate(const Translation& translation, RowId row) {
  const uint64_t found = translation.find(block_of(row), row.number() % kRowsPerBlock);
  return found != Translation::kNotCopied ? std::optional(RowId::from_number(found)) : std::nullopt;
}

void move_child_links(Relation source, Table& target, const Translation& translation) {
  for (const auto* key : Members<ForeignKeyCacheInfo*>(RelationGetFKeyList(source))) {
    Links* old = table_of(source).links.find(key->conoid);
    Links* moved = old != nullptr ? target.links.find_or_add(key->conoid) : nullptr;
    if (moved == nullptr) continue;
    const bool refers_to_itself = key->confrelid == RelationGetRelid(source);
    old->redirect([&](RowId child, RowId parent) {
      const std::optional<RowId> new_child = translate(translation, child);
      const std::optional<RowId> new_parent =
          refers_to_itself ? translate(translation, parent) : parent;
      if (new_child && new_parent) moved->set(*new_child, *new_parent);
      return std::optional(parent);
    });
  }
}

// After a rollback these links are wrong, and are repaired on use like any other stale link.
void move_parent_links(Relation source, const Translation& translation) {
  if (source->trigdesc == nullptr) return;
  for (int number = 0; number < source->trigdesc->numtriggers; number++) {
    const Trigger trigger = source->trigdesc->triggers[number];
    if (RI_FKey_trigger_type(trigger.tgfoid) != RI_TRIGGER_PK ||
        !TRIGGER_FOR_DELETE(trigger.tgtype) || trigger.tgconstrrelid == RelationGetRelid(source) ||
        !ConditionalLockRelationOid(trigger.tgconstrrelid, AccessShareLock)) {
      continue;
    }
    Relation child = relation_open(trigger.tgconstrrelid, NoLock);
    Table* table = is_mmrel(child) ? find_table(FileKey::of(child)) : nullptr;
    if (Links* links = table != nullptr ? table->links.find(trigger.tgconstraint) : nullptr) {
      links->redirect(
          [&](RowId /*child*/, RowId parent) { return translate(translation, parent); });
    }
    relation_close(child, AccessShareLock);
  }
}

}  // namespace

void move_links(Relation source, Table& target, const Translation& translation) {
  move_child_links(source, target, translation);
  move_parent_links(source, translation);
}

}  // namespace mmrel
