// What something that the short path keeps was derived from, and whether that has changed since.
//
// Relations and files are tracked by a hash of their numbers, so now and then a change to one is
// taken for a change to another. Catalogs that seldom change are tracked as a whole.
#pragma once

#include "mmrel/table/registry.h"

extern "C" {
#include "utils/syscache.h"
}

namespace mmrel {

// A point in this backend's history of invalidations, and in the server's history of epochs.
struct ChangeStamp {
  // Reflects the invalidations that this backend has processed, so taking a lock can change it.
  static ChangeStamp now();

  bool operator==(const ChangeStamp&) const = default;

  uint64_t catalog = 0;
  uint64_t memory = 0;
};

// Always includes functions, operators, schemas, roles and databases.
class Dependencies {
 public:
  // `since` must be from before anything was derived. Dependencies may be added later.
  Dependencies(ChangeStamp since, MemoryContext context)
      : since_(since),
        checked_(since),
        relations_(memory_in(context)),
        files_(memory_in(context)) {}

  void add_definition_of(Oid relation);
  // The table, its indexes and its links in memory, for one who keeps pointers to them.
  void add_memory_of(Relation table);
  // For an expression that uses a domain or a composite type. Any table is such a type.
  void add_all_types();

  bool are_unchanged() { return checked_ == ChangeStamp::now() || check_each(); }

 private:
  bool check_each();

  ChangeStamp since_;
  // When all were last found to be unchanged.
  ChangeStamp checked_;
  Vector<Oid> relations_;
  Vector<FileKey> files_;
  bool has_all_types_ = false;
};

// For the invalidation callbacks. InvalidOid stands for all relations.
void note_relation_change(Oid relation);
void note_catalog_change(int cache);

// The database's owner has the rights of the role pg_database_owner, hence DATABASEOID.
inline constexpr int kWatchedCatalogCaches[] = {AMOPOPID,  AUTHMEMROLEMEM, AUTHOID,
                                                CONSTROID, DATABASEOID,    NAMESPACEOID,
                                                OPEROID,   PROCOID,        TYPEOID};

}  // namespace mmrel
