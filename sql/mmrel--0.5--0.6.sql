\echo Use "ALTER EXTENSION mmrel UPDATE" to load this file. \quit

CREATE FUNCTION mmrel.pin(relation regclass) RETURNS void
  AS 'MODULE_PATHNAME', 'mmrel_pin' LANGUAGE c STRICT;
COMMENT ON FUNCTION mmrel.pin IS 'keeps all of a table in memory';

CREATE FUNCTION mmrel.unpin(relation regclass) RETURNS void
  AS 'MODULE_PATHNAME', 'mmrel_unpin' LANGUAGE c STRICT;
COMMENT ON FUNCTION mmrel.unpin IS 'lets the cold parts of a table leave memory';

CREATE FUNCTION mmrel.swap_usage(OUT swap_bytes bigint, OUT evictions bigint, OUT misses bigint)
  AS 'MODULE_PATHNAME', 'mmrel_swap_usage' LANGUAGE c STRICT;

CREATE OR REPLACE VIEW mmrel.memory AS
SELECT m.*, mmrel.huge_page_bytes(), s.* FROM mmrel.memory_usage() m, mmrel.swap_usage() s;

CREATE FUNCTION mmrel.table_eviction(
  relation regclass, OUT pinned boolean, OUT evicted_partitions bigint, OUT evicted_bytes bigint,
  OUT evictions bigint, OUT misses bigint)
  AS 'MODULE_PATHNAME', 'mmrel_table_eviction' LANGUAGE c STRICT;

CREATE OR REPLACE VIEW mmrel.tables WITH (security_barrier) AS
SELECT c.oid::regclass AS table_name, u.*,
       u.row_bytes + u.undo_bytes + u.index_bytes AS total_bytes,
       pg_catalog.pg_relation_size(c.oid) AS file_bytes, p.*, e.*
FROM pg_catalog.pg_class c
JOIN pg_catalog.pg_am a ON a.oid = c.relam
CROSS JOIN LATERAL mmrel.table_usage(c.oid) u
CROSS JOIN LATERAL mmrel.table_parts(c.oid) p
CROSS JOIN LATERAL mmrel.table_eviction(c.oid) e
WHERE a.amname = 'mmrel' AND u.loaded IS NOT NULL;

CREATE FUNCTION mmrel.index_evicted_bytes(relation regclass) RETURNS bigint
  AS 'MODULE_PATHNAME', 'mmrel_index_evicted_bytes' LANGUAGE c STRICT;

CREATE OR REPLACE VIEW mmrel.indexes WITH (security_barrier) AS
SELECT c.oid::regclass AS index_name, i.indrelid::regclass AS table_name, a.amname AS method,
       i.indisunique AS is_unique, u.*, mmrel.index_evicted_bytes(c.oid) AS evicted_bytes
FROM pg_catalog.pg_class c
JOIN pg_catalog.pg_am a ON a.oid = c.relam
JOIN pg_catalog.pg_index i ON i.indexrelid = c.oid
CROSS JOIN LATERAL mmrel.index_usage(c.oid) u
WHERE a.amname IN ('ttree', 'mmhash') AND u.loaded IS NOT NULL;
