// The library's entry point.
#include "mmrel/hooks.h"
#include "mmrel/pg/settings.h"
#include "mmrel/pg/shared_memory.h"
#include "mmrel/query/plan/provider.h"
#include "mmrel/query/shared_scan.h"
#include "mmrel/recovery/wal.h"
#include "mmrel/replication/decoding.h"
#include "mmrel/replication/follow.h"
#include "mmrel/table/quota_setting.h"
#include "mmrel/worker/evictor.h"
#include "mmrel/worker/processor.h"

extern "C" {

PG_MODULE_MAGIC;

// Without the preload the library still loads, so that its tables can be described and dropped.
// Any other use ends in an error that says what to do.
// NOLINTNEXTLINE(bugprone-reserved-identifier, readability-identifier-naming): the server's name
PGDLLEXPORT void _PG_init() {
  if (!process_shared_preload_libraries_in_progress) return;
  mmrel::define_memory_settings();
  mmrel::install_query_provider();
  mmrel::install_shared_scan();
  mmrel::define_quota_setting();

  // This must follow all other settings: it reserves the prefix "mmrel", which drops the values of
  // settings that are not yet defined.
  mmrel::define_settings();
  mmrel::install_resource_manager(
      {mmrel::follow_write, mmrel::follow_notice, mmrel::decode_record});
  mmrel::install_recovery_processor();
  mmrel::install_evictor();
  mmrel::install_hooks();
}
}
