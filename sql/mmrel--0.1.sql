\echo Use "CREATE EXTENSION mmrel" to load this file. \quit

GRANT USAGE ON SCHEMA mmrel TO PUBLIC;

CREATE FUNCTION mmrel.table_handler(internal) RETURNS table_am_handler
  AS 'MODULE_PATHNAME', 'mmrel_table_handler' LANGUAGE c STRICT;
CREATE ACCESS METHOD mmrel TYPE TABLE HANDLER mmrel.table_handler;
COMMENT ON ACCESS METHOD mmrel IS 'memory-resident table';

CREATE FUNCTION mmrel.ttree_handler(internal) RETURNS index_am_handler
  AS 'MODULE_PATHNAME', 'mmrel_ttree_handler' LANGUAGE c STRICT;
CREATE ACCESS METHOD ttree TYPE INDEX HANDLER mmrel.ttree_handler;
COMMENT ON ACCESS METHOD ttree IS 'T Tree index on a memory-resident table';

CREATE FUNCTION mmrel.verify(relation regclass) RETURNS boolean
  AS 'MODULE_PATHNAME', 'mmrel_verify' LANGUAGE c STRICT;
COMMENT ON FUNCTION mmrel.verify(regclass) IS
  'checks a table''s partitions and indexes; returns true or raises an error';

CREATE FUNCTION mmrel.checkpoint(relation regclass) RETURNS void
  AS 'MODULE_PATHNAME', 'mmrel_checkpoint' LANGUAGE c STRICT;
COMMENT ON FUNCTION mmrel.checkpoint(regclass) IS
  'sorts a table''s log, and gives every changed partition a new image';

CREATE FUNCTION mmrel.recovery_state(relation regclass,
    OUT partitions_loaded bigint, OUT partitions_absent bigint, OUT log_bytes bigint,
    OUT bin_bytes bigint, OUT image_bytes bigint, OUT free_bytes bigint,
    OUT checkpoints_by_count bigint, OUT checkpoints_by_age bigint,
    OUT checkpoints_by_space bigint, OUT checkpoints_by_request bigint)
  AS 'MODULE_PATHNAME', 'mmrel_recovery_state' LANGUAGE c STRICT;

CREATE FUNCTION mmrel.memory_usage(
    OUT limit_bytes bigint, OUT used_bytes bigint, OUT resident_bytes bigint)
  AS 'MODULE_PATHNAME', 'mmrel_memory_usage' LANGUAGE c STRICT;

CREATE FUNCTION mmrel.table_usage(relation regclass,
    OUT loaded boolean, OUT live_rows bigint, OUT dead_rows bigint, OUT partitions bigint,
    OUT row_bytes bigint, OUT undo_bytes bigint, OUT index_bytes bigint)
  AS 'MODULE_PATHNAME', 'mmrel_table_usage' LANGUAGE c STRICT;

CREATE FUNCTION mmrel.index_usage(relation regclass,
    OUT loaded boolean, OUT nodes bigint, OUT bytes bigint)
  AS 'MODULE_PATHNAME', 'mmrel_index_usage' LANGUAGE c STRICT;

CREATE VIEW mmrel.memory AS SELECT * FROM mmrel.memory_usage();

-- The barrier keeps a condition such as mmrel.verify(table_name) away from other relations.
CREATE VIEW mmrel.tables WITH (security_barrier) AS
SELECT c.oid::regclass AS table_name, u.*,
       u.row_bytes + u.undo_bytes + u.index_bytes AS total_bytes,
       pg_catalog.pg_relation_size(c.oid) AS file_bytes
FROM pg_catalog.pg_class c
JOIN pg_catalog.pg_am a ON a.oid = c.relam
CROSS JOIN LATERAL mmrel.table_usage(c.oid) u
WHERE a.amname = 'mmrel' AND u.loaded IS NOT NULL;

CREATE VIEW mmrel.indexes WITH (security_barrier) AS
SELECT c.oid::regclass AS index_name, i.indrelid::regclass AS table_name, a.amname AS method,
       i.indisunique AS is_unique, u.*
FROM pg_catalog.pg_class c
JOIN pg_catalog.pg_am a ON a.oid = c.relam
JOIN pg_catalog.pg_index i ON i.indexrelid = c.oid
CROSS JOIN LATERAL mmrel.index_usage(c.oid) u
WHERE a.amname = 'ttree' AND u.loaded IS NOT NULL;

CREATE VIEW mmrel.recovery WITH (security_barrier) AS
SELECT c.oid::regclass AS table_name, s.*
FROM pg_catalog.pg_class c
JOIN pg_catalog.pg_am a ON a.oid = c.relam
CROSS JOIN LATERAL mmrel.recovery_state(c.oid) s
WHERE a.amname = 'mmrel' AND c.relkind <> 'p' AND c.relpersistence <> 't';

GRANT SELECT ON mmrel.memory, mmrel.tables, mmrel.indexes, mmrel.recovery TO PUBLIC;

-- Fails, and so refuses the extension, on a server that has not preloaded the library.
SELECT mmrel.memory_usage();
