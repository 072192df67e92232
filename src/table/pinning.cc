#include "mmrel/table/pinning.h"

#include "mmrel/table/registry.h"

extern "C" {
#include "access/relation.h"
#include "catalog/partition.h"
#include "catalog/pg_inherits.h"
#include "commands/seclabel.h"
#include "utils/inval.h"
#include "utils/lsyscache.h"
}

namespace mmrel {
namespace {

constexpr const char* kProvider = "mmrel";
constexpr const char* kLabel = "pinned";

struct PinChange {
  SubTransactionId scope;
  FileKey file;
  bool was_pinned;
  bool is_pinned;
};

// Lives in the transaction's memory context.
Vector<PinChange>* changes = nullptr;

bool has_label(Oid relation) {
  const ObjectAddress address = {RelationRelationId, relation, 0};
  char* label = GetSecurityLabel(&address, kProvider);
  if (label != nullptr) pfree(label);
  return label != nullptr;
}

// `labelled(oid)` says which relations have the label. The target of a rewrite has its source's
// pin.
template <typename Labelled>
bool is_covered(Relation relation, Labelled labelled) {
  const Oid source = relation->rd_rel->relrewrite;
  const Oid oid = OidIsValid(source) ? source : RelationGetRelid(relation);
  if (labelled(oid)) return true;
  if (!get_rel_relispartition(oid)) return false;
  for (const Oid ancestor : Members<Oid>(get_partition_ancestors(oid))) {
    if (labelled(ancestor)) return true;
  }
  return false;
}

void set_copy(const FileKey& file, bool is_pinned) {
  if (Table* table = find_table(file)) table->account.set_pinned(is_pinned);
}

// Called just before the label changes.
void note_change(Oid changed, Pin pin) {
  if (changes == nullptr)
    changes = make_in<Vector<PinChange>>(TopTransactionContext, memory_in(TopTransactionContext));
  const auto will_have_label = [&](Oid oid) {
    return oid == changed ? pin == Pin::kPinned : has_label(oid);
  };
  for (const Oid oid : Members<Oid>(find_all_inheritors(changed, AccessShareLock, nullptr))) {
    Relation relation = relation_open(oid, NoLock);
    changes->push_back({GetCurrentSubTransactionId(), FileKey::of(relation),
                        is_covered(relation, has_label), is_covered(relation, will_have_label)});
    set_copy(changes->back().file, changes->back().is_pinned);
    CacheInvalidateRelcache(relation);
    relation_close(relation, NoLock);
  }
}

void check_label(const ObjectAddress* object, const char* label) {
  const char kind = object->classId == RelationRelationId && object->objectSubId == 0
                        ? get_rel_relkind(object->objectId)
                        : '\0';
  if (kind != RELKIND_RELATION && kind != RELKIND_MATVIEW && kind != RELKIND_PARTITIONED_TABLE) {
    ereport(ERROR, errcode(ERRCODE_WRONG_OBJECT_TYPE),
            errmsg("only a table or a materialized view can be pinned"));
  }
  if (label != nullptr && strcmp(label, kLabel) != 0) {
    ereport(ERROR, errcode(ERRCODE_INVALID_NAME), errmsg("\"%s\" is not a label of mmrel's", label),
            errhint("The only label is \"%s\".", kLabel));
  }
  note_change(object->objectId, label != nullptr ? Pin::kPinned : Pin::kUnpinned);
}

}  // namespace

void provide_pin_labels_for(const Node* statement) {
  static bool is_registered = false;
  if (is_registered || !IsA(statement, SecLabelStmt)) return;
  const char* provider = reinterpret_cast<const SecLabelStmt*>(statement)->provider;
  if (provider == nullptr || strcmp(provider, kProvider) != 0) return;
  register_label_provider(kProvider, check_label);
  is_registered = true;
}

bool is_pinned(Relation relation) { return is_covered(relation, has_label); }

void set_pin(Relation relation, Pin pin) {
  assert(CheckRelationLockedByMe(relation, ShareUpdateExclusiveLock, true));
  const ObjectAddress address = {RelationRelationId, RelationGetRelid(relation), 0};
  const char* label = pin == Pin::kPinned ? kLabel : nullptr;
  check_label(&address, label);
  SetSecurityLabel(&address, kProvider, label);
  CommandCounterIncrement();
}

// Another session may have set the copy back meanwhile, from the label that it saw.
void keep_pin_changes() {
  if (changes == nullptr) return;
  for (const PinChange& change : *std::exchange(changes, nullptr))
    set_copy(change.file, change.is_pinned);
}

void undo_pin_changes_from(SubTransactionId scope) {
  if (changes == nullptr) return;
  for (; !changes->empty() && changes->back().scope >= scope; changes->pop_back())
    set_copy(changes->back().file, changes->back().was_pinned);
  if (changes->empty()) changes = nullptr;
}

}  // namespace mmrel
