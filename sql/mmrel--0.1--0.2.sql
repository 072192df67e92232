\echo Use "ALTER EXTENSION mmrel UPDATE" to load this file. \quit

CREATE FUNCTION mmrel.mmhash_handler(internal) RETURNS index_am_handler
  AS 'MODULE_PATHNAME', 'mmrel_mmhash_handler' LANGUAGE c STRICT;
CREATE ACCESS METHOD mmhash TYPE INDEX HANDLER mmrel.mmhash_handler;
COMMENT ON ACCESS METHOD mmhash IS 'linear hash index on a memory-resident table';

CREATE OR REPLACE VIEW mmrel.indexes WITH (security_barrier) AS
SELECT c.oid::regclass AS index_name, i.indrelid::regclass AS table_name, a.amname AS method,
       i.indisunique AS is_unique, u.*
FROM pg_catalog.pg_class c
JOIN pg_catalog.pg_am a ON a.oid = c.relam
JOIN pg_catalog.pg_index i ON i.indexrelid = c.oid
CROSS JOIN LATERAL mmrel.index_usage(c.oid) u
WHERE a.amname IN ('ttree', 'mmhash') AND u.loaded IS NOT NULL;

CREATE FUNCTION mmrel.link_bytes(child regclass, foreign_key oid) RETURNS bigint
  AS 'MODULE_PATHNAME', 'mmrel_link_bytes' LANGUAGE c STRICT;

CREATE VIEW mmrel.links WITH (security_barrier) AS
SELECT k.conname AS constraint_name, k.conrelid::regclass AS child_table,
       k.confrelid::regclass AS parent_table, mmrel.link_bytes(k.conrelid, k.oid) AS bytes
FROM pg_catalog.pg_constraint k
JOIN pg_catalog.pg_class c ON c.oid = k.conrelid AND c.relkind = 'r'
JOIN pg_catalog.pg_class p ON p.oid = k.confrelid AND p.relkind = 'r' AND p.relam = c.relam
JOIN pg_catalog.pg_am a ON a.oid = c.relam
WHERE k.contype = 'f' AND a.amname = 'mmrel' AND NOT pg_catalog.pg_is_other_temp_schema(c.relnamespace);

CREATE FUNCTION mmrel.lock_counts(relation regclass,
  OUT holders bigint, OUT relation_locks bigint, OUT escalations bigint, OUT de_escalations bigint,
  OUT rows_de_escalated bigint)
  AS 'MODULE_PATHNAME', 'mmrel_lock_counts' LANGUAGE c STRICT;

CREATE VIEW mmrel.locks WITH (security_barrier) AS
SELECT c.oid::regclass AS table_name, l.*
FROM pg_catalog.pg_class c
JOIN pg_catalog.pg_am a ON a.oid = c.relam
CROSS JOIN LATERAL mmrel.lock_counts(c.oid) l
WHERE a.amname = 'mmrel' AND l.holders IS NOT NULL;

GRANT SELECT ON mmrel.links, mmrel.locks TO PUBLIC;

CREATE FUNCTION mmrel.check_foreign_key() RETURNS trigger
  AS 'MODULE_PATHNAME', 'mmrel_check_foreign_key' LANGUAGE c;
COMMENT ON FUNCTION mmrel.check_foreign_key() IS 'stands in for the trigger that checks a foreign key';
REVOKE ALL ON FUNCTION mmrel.check_foreign_key() FROM PUBLIC;

CREATE FUNCTION mmrel.load(relation regclass) RETURNS void
  AS 'MODULE_PATHNAME', 'mmrel_load' LANGUAGE c STRICT;
COMMENT ON FUNCTION mmrel.load(regclass) IS 'brings a table and its indexes into memory';

CREATE FUNCTION mmrel.unload(relation regclass) RETURNS void
  AS 'MODULE_PATHNAME', 'mmrel_unload' LANGUAGE c STRICT;
COMMENT ON FUNCTION mmrel.unload(regclass) IS
  'frees a table''s memory; statements then recover only what they need';

CREATE FUNCTION mmrel.order_state(relation regclass,
  OUT built_from text, OUT saved_entries bigint, OUT saved_bytes bigint, OUT patched_rows bigint,
  OUT translation_bytes bigint)
  AS 'MODULE_PATHNAME', 'mmrel_order_state' LANGUAGE c STRICT;

CREATE VIEW mmrel.orders WITH (security_barrier) AS
SELECT i.index_name, i.table_name, o.*
FROM mmrel.indexes i
CROSS JOIN LATERAL mmrel.order_state(i.index_name) o;

CREATE FUNCTION mmrel.request_counts(relation regclass,
  OUT unloaded boolean, OUT open_requests bigint, OUT partitions bigint, OUT reads bigint,
  OUT pages_read bigint)
  AS 'MODULE_PATHNAME', 'mmrel_request_counts' LANGUAGE c STRICT;

CREATE VIEW mmrel.requests WITH (security_barrier) AS
SELECT c.oid::regclass AS table_name, r.*
FROM pg_catalog.pg_class c
JOIN pg_catalog.pg_am a ON a.oid = c.relam
CROSS JOIN LATERAL mmrel.request_counts(c.oid) r
WHERE a.amname = 'mmrel' AND r.unloaded IS NOT NULL;

GRANT SELECT ON mmrel.orders, mmrel.requests TO PUBLIC;

CREATE FUNCTION mmrel.estimate(relation regclass,
  OUT live_rows bigint, OUT row_bytes bigint, OUT index_bytes bigint, OUT total_bytes bigint,
  OUT link_bytes bigint, OUT differences text[])
  AS 'MODULE_PATHNAME', 'mmrel_estimate' LANGUAGE c STRICT;
COMMENT ON FUNCTION mmrel.estimate(regclass) IS
  'reads a table, and says what it would need as an mmrel table and what would differ';

CREATE VIEW mmrel.horizon AS
SELECT h.*
FROM (SELECT a.backend_type AS holder, a.pid, a.xact_start AS since,
             greatest(pg_catalog.age(a.backend_xmin), pg_catalog.age(a.backend_xid)) AS xid_age
      FROM pg_catalog.pg_stat_activity a WHERE a.pid <> pg_catalog.pg_backend_pid()
      UNION ALL
      SELECT 'prepared transaction', NULL, p.prepared, pg_catalog.age(p.transaction)
      FROM pg_catalog.pg_prepared_xacts p
      UNION ALL
      SELECT 'replication slot', s.active_pid, NULL, pg_catalog.age(s.xmin)
      FROM pg_catalog.pg_replication_slots s) h
WHERE h.xid_age IS NOT NULL
ORDER BY h.xid_age DESC, h.since
LIMIT 1;

GRANT SELECT ON mmrel.horizon TO PUBLIC;
