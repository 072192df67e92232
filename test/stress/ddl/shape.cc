#include "ddl/shape.h"

#include <sstream>

namespace mmrel::twin::ddl {
namespace {

// The last field is there only to be compared.
constexpr const char* kCatalog = R"(SELECT 'column' AS kind, attname AS name, '' AS key,
  atttypid::regtype::text AS type, attgenerated <> '' AS flag, attnotnull::text FROM pg_attribute
  WHERE attrelid = to_regclass('TWIN.item') AND attnum > 2 AND NOT attisdropped
  UNION ALL SELECT 'index', relname, attname, atttypid::regtype::text, indpred IS NOT NULL,
  (indisunique, indisvalid, indisready, indisclustered, relpersistence)::text
  FROM pg_index JOIN pg_class c ON c.oid = indexrelid
  JOIN pg_attribute ON attrelid = indrelid AND attnum = indkey[0]
  WHERE indrelid = to_regclass('TWIN.item') AND attnum > 2
  UNION ALL SELECT 'constraint', conname, '', '', false, convalidated::text FROM pg_constraint
  WHERE conrelid = to_regclass('TWIN.item') AND contype IN ('c', 'u', 'x') ORDER BY 1, 2)";

Shape parse_catalog(const client::Result& result) {
  Shape shape;
  for (const std::string& row : result.rows()) {
    std::istringstream line(row);
    std::array<std::string, 5> fields;
    for (std::string& field : fields) std::getline(line, field, '|');
    const auto& [kind, name, key, type, flag] = fields;
    if (kind == "column") {
      shape.columns.push_back({name, &type_named(type), flag == "t"});
    } else if (kind == "index") {
      shape.indexes.push_back({name, {key, &type_named(type), false}, flag == "t"});
    } else {
      shape.constraints.push_back(name);
    }
  }
  return shape;
}

// A view spares the server the parsing, and the trail the text.
constexpr const char* kShapeQuery = "TABLE TWIN.shape";

}  // namespace

Shape read_shape(Session& session) {
  return parse_catalog(session.apply({.sql = kShapeQuery, .ordered = true}));
}

Shape read_heap_shape(Session& session) {
  return parse_catalog(session.ask(kHeapTwin, kShapeQuery));
}

std::string shape_view() { return client::cat({"CREATE VIEW TWIN.shape AS ", kCatalog}); }

}  // namespace mmrel::twin::ddl
