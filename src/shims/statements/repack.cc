// pg_repack copies a table into repack.table_OID, records concurrent changes in repack.log_OID, and
// finally swaps the files of the table and the copy. It names no access method for either work
// table, so both would get the default.
#include <charconv>
#include <string_view>

#include "mmrel/pg/relations.h"
#include "mmrel/shims/statements/shims.h"

extern "C" {
#include "utils/lsyscache.h"
}

namespace mmrel {
namespace {

// The table that a work table is named after. Invalid if the name is not of this form.
Oid repacked_table(const RangeVar& name, std::string_view prefix) {
  const std::string_view text = name.relname;
  if (name.schemaname == nullptr || strcmp(name.schemaname, "repack") != 0 ||
      !text.starts_with(prefix)) {
    return InvalidOid;
  }
  Oid table = InvalidOid;
  const char* end = text.data() + text.size();
  const bool is_number = std::from_chars(text.data() + prefix.size(), end, table).ptr == end;
  return is_number && get_rel_relkind(table) == RELKIND_RELATION ? table : InvalidOid;
}

bool is_mmrel_name(const char* method) { return strcmp(method, "mmrel") == 0; }

}  // namespace

PlannedStmt* choose_repack_method(PlannedStmt* planned) {
  if (const auto* copy = node_if<CreateTableAsStmt>(planned->utilityStmt, T_CreateTableAsStmt)) {
    const Oid table = repacked_table(*copy->into->rel, "table_");
    if (!OidIsValid(table) || copy->into->accessMethod != nullptr) return planned;
    char* method = get_am_name(method_of(table));
    if (method == nullptr || is_mmrel_name(method) == is_mmrel_name(default_table_access_method))
      return planned;
    planned = copy_of(planned);
    castNode(CreateTableAsStmt, planned->utilityStmt)->into->accessMethod = method;
  } else if (const auto* log = node_if<CreateStmt>(planned->utilityStmt, T_CreateStmt)) {
    // Keep the log table on heap: writers of the table would fail if the log filled mmrel's memory.
    if (!OidIsValid(repacked_table(*log->relation, "log_")) || log->accessMethod != nullptr ||
        !is_mmrel_name(default_table_access_method)) {
      return planned;
    }
    planned = copy_of(planned);
    castNode(CreateStmt, planned->utilityStmt)->accessMethod = pstrdup("heap");
  }
  return planned;
}

}  // namespace mmrel
