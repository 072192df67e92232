#include "mmrel/pg/relations.h"

extern "C" {
#include "utils/builtins.h"
#include "utils/guc.h"
#include "utils/lsyscache.h"
}

namespace mmrel {

void as_owner_of(Relation relation, Work work) {
  Oid user = InvalidOid;
  int security = 0;
  GetUserIdAndSecContext(&user, &security);
  SetUserIdAndSecContext(relation->rd_rel->relowner, security | SECURITY_RESTRICTED_OPERATION);
  const int settings = NewGUCNestLevel();
  const char* schema = quote_identifier(get_namespace_name(RelationGetNamespace(relation)));
  set_config_option("search_path", psprintf("%s, \"$user\", public, pg_temp", schema), PGC_USERSET,
                    PGC_S_SESSION, GUC_ACTION_SAVE, true, 0, false);
  work();
  AtEOXact_GUC(false, settings);
  SetUserIdAndSecContext(user, security);
}

}  // namespace mmrel
