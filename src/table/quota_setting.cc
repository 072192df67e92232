#include "mmrel/table/quota_setting.h"

#include "mmrel/shims/internals/snapshots.h"

extern "C" {
#include "access/genam.h"
#include "access/htup_details.h"
#include "access/relscan.h"
#include "access/table.h"
#include "catalog/pg_db_role_setting.h"
#include "catalog/pg_type.h"
#include "tcop/utility.h"
#include "utils/array.h"
#include "utils/builtins.h"
#include "utils/fmgroids.h"
#include "utils/inval.h"
#include "utils/snapmgr.h"
}

namespace mmrel {
namespace {

constexpr const char* kQuotaName = "mmrel.memory_quota";
constexpr const char* kQuotaAdvice =
    "Use ALTER ROLE name SET or ALTER DATABASE name SET. mmrel.memory_limit is the server's limit.";

int session_quota_blocks = -1;

bool check_quota_source(int* /*blocks*/, void** /*extra*/, GucSource source) {
  if (source == PGC_S_DEFAULT || source == PGC_S_TEST || source == PGC_S_DATABASE ||
      source == PGC_S_USER) {
    return true;
  }
  GUC_check_errcode(ERRCODE_CANT_CHANGE_RUNTIME_PARAM);
  GUC_check_errmsg("%s can be set only for a role or a database", kQuotaName);
  GUC_check_errhint("%s", kQuotaAdvice);
  return false;
}

size_t quota_in_settings(Datum assignments) {
  Datum* entries = nullptr;
  int count = 0;
  deconstruct_array(DatumGetArrayTypeP(assignments), TEXTOID, -1, false, TYPALIGN_INT, &entries,
                    nullptr, &count);
  for (const Datum entry : std::span(entries, count)) {
    const char* line = TextDatumGetCString(entry);
    const size_t length = strlen(kQuotaName);
    int blocks = -1;
    if (pg_strncasecmp(line, kQuotaName, length) == 0 && line[length] == '=' &&
        parse_int(line + length + 1, &blocks, GUC_UNIT_BLOCKS, nullptr) && blocks >= 0) {
      return static_cast<size_t>(blocks) * BLCKSZ;
    }
  }
  return Quota::kNone;
}

// Null for any statement but ALTER ROLE or ALTER DATABASE with SET or RESET.
const VariableSetStmt* assignment_in(Node* statement) {
  if (const auto* role = node_if<AlterRoleSetStmt>(statement, T_AlterRoleSetStmt)) {
    return role->setstmt;
  }
  const auto* database = node_if<AlterDatabaseSetStmt>(statement, T_AlterDatabaseSetStmt);
  return database != nullptr ? database->setstmt : nullptr;
}

void refuse_other_scopes(Node* statement) {
  const auto* alter = node_if<AlterRoleSetStmt>(statement, T_AlterRoleSetStmt);
  if (alter == nullptr) return;
  const VariableSetKind kind = alter->setstmt->kind;
  const bool has_one_scope = (alter->role != nullptr) != (alter->database != nullptr);
  if (has_one_scope || (kind != VAR_SET_VALUE && kind != VAR_SET_CURRENT)) return;
  ereport(ERROR, errcode(ERRCODE_FEATURE_NOT_SUPPORTED),
          errmsg("%s cannot be set for all roles, or for a role in one database", kQuotaName),
          errdetail(
              "A quota covers the tables of one role in all databases, or those of one database."),
          errhint("%s", kQuotaAdvice));
}

}  // namespace

void watch_quota_changes(Node* statement, Work run) {
  const VariableSetStmt* assignment = assignment_in(statement);
  const bool changes_quota =
      assignment != nullptr &&
      (assignment->kind == VAR_RESET_ALL || pg_strcasecmp(assignment->name, kQuotaName) == 0);
  if (changes_quota) refuse_other_scopes(statement);
  run();
  if (changes_quota) CacheInvalidateRelcacheAll();
}

void define_quota_setting() {
  DefineCustomIntVariable(
      kQuotaName, "Sets the most memory that the mmrel tables of a role or a database may use.",
      "-1 means no quota.", &session_quota_blocks, session_quota_blocks, -1, INT_MAX, PGC_SUSET,
      GUC_UNIT_BLOCKS, check_quota_source, nullptr, nullptr);
}

size_t read_quota(QuotaScope quota_scope, Oid id) {
  assert(lock_order::may_take_heavyweight_lock());
  ScanKeyData keys[2];
  ScanKeyInit(&keys[0], Anum_pg_db_role_setting_setdatabase, BTEqualStrategyNumber, F_OIDEQ,
              ObjectIdGetDatum(quota_scope == QuotaScope::kDatabase ? id : InvalidOid));
  ScanKeyInit(&keys[1], Anum_pg_db_role_setting_setrole, BTEqualStrategyNumber, F_OIDEQ,
              ObjectIdGetDatum(quota_scope == QuotaScope::kRole ? id : InvalidOid));
  Relation catalog = table_open(DbRoleSettingRelationId, AccessShareLock);
  SysScanDesc scan =
      systable_beginscan(catalog, DbRoleSettingDatidRolidIndexId, true, nullptr, 2, keys);
  hide_own_changes(scan);
  size_t quota = Quota::kNone;
  if (HeapTuple tuple = systable_getnext(scan)) {
    bool is_null = false;
    const Datum assignments =
        heap_getattr(tuple, Anum_pg_db_role_setting_setconfig, RelationGetDescr(catalog), &is_null);
    if (!is_null) quota = quota_in_settings(assignments);
  }
  systable_endscan(scan);
  table_close(catalog, AccessShareLock);
  return quota;
}

}  // namespace mmrel
