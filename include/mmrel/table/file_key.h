// How tables and indexes in memory are identified: by their files.
#pragma once

#include "mmrel/pg/versions.h"

namespace mmrel {

struct FileKey {
  Oid database;
  Oid tablespace;
  Oid number;
  int backend;  // the owner of a temporary file, or else -1

  static FileKey of(Relation table, const Locator& locator) {
    return {database_of(locator), tablespace_of(locator), number_of(locator), table->rd_backend};
  }
  static FileKey of(Relation table) { return of(table, locator_of(table)); }
  static FileKey of(const Locator& locator) {
    return {database_of(locator), tablespace_of(locator), number_of(locator), -1};
  }
  Locator locator() const { return locator_at(tablespace, database, number); }
  bool is_temporary() const { return backend >= 0; }
  auto operator<=>(const FileKey&) const = default;
};

// REINDEX gives an index another file, and pg_repack gives a file to another index. So the entries
// in memory are valid only for one pair of an OID and a file.
struct IndexKey {
  Oid oid;
  Oid file;

  static IndexKey of(Relation index) {
    return {RelationGetRelid(index), number_of(locator_of(index))};
  }
  bool operator==(const IndexKey&) const = default;
};

}  // namespace mmrel
