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
