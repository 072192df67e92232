// The library's entry point.
#include "mmrel/access/drops.h"
#include "mmrel/access/shims/alias.h"
#include "mmrel/access/shims/mask.h"
#include "mmrel/access/shims/shims.h"
#include "mmrel/access/shims/user_code.h"
#include "mmrel/pg/quota_setting.h"
#include "mmrel/pg/settings.h"
#include "mmrel/query/plan/provider.h"
#include "mmrel/query/shared_scan.h"
#include "mmrel/query/table_facts.h"
#include "mmrel/recovery/crash_points.h"
#include "mmrel/recovery/requests.h"
#include "mmrel/recovery/wal.h"
#include "mmrel/replication/decoding.h"
#include "mmrel/replication/follow.h"
#include "mmrel/short/hooks.h"
#include "mmrel/txn/quotas.h"
#include "mmrel/txn/registry.h"
#include "mmrel/txn/transaction.h"
#include "mmrel/worker/processor.h"

extern "C" {

PG_MODULE_MAGIC;

// Without the preload the library still loads, so that its tables can be described and dropped.
// Any other use ends in an error that says what to do.
// NOLINTNEXTLINE(bugprone-reserved-identifier, readability-identifier-naming): the server's name
PGDLLEXPORT void _PG_init() {
  if (!process_shared_preload_libraries_in_progress) return;
  mmrel::install_shared_memory([](mmrel::Arena& arena) {
    mmrel::create_registry(arena);
    mmrel::create_quotas(arena);
    mmrel::create_requests(arena);
    mmrel::create_crash_points(arena);
  });
  mmrel::install_query_provider();
  mmrel::install_shared_scan();
  mmrel::install_quota_setting();
  mmrel::install_quota_callback();
  // After all other settings: it reserves the prefix, which drops the values of those not defined.
  mmrel::install_settings();
  mmrel::install_resource_manager(
      {mmrel::follow_write, mmrel::follow_notice, mmrel::decode_record});
  mmrel::install_recovery_processor();
  mmrel::install_transaction_callbacks();
  mmrel::install_short_path();
  mmrel::install_drop_hooks();
  mmrel::install_aliases();
  mmrel::install_masks();
  mmrel::install_user_code_hooks();
  // After the transaction callbacks, so that it runs before they announce what the commit drops.
  mmrel::install_file_check();
  mmrel::install_method_rollback();
  mmrel::install_object_hook();
  mmrel::install_utility_hook();
  mmrel::install_executor_hooks();
  mmrel::install_table_facts();
  mmrel::install_reflection();
}
}
