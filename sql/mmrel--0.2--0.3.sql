\echo Use "ALTER EXTENSION mmrel UPDATE" to load this file. \quit

CREATE FUNCTION mmrel.table_parts(relation regclass,
  OUT string_bytes bigint, OUT free_bytes bigint, OUT link_bytes bigint, OUT control_bytes bigint)
  AS 'MODULE_PATHNAME', 'mmrel_table_parts' LANGUAGE c STRICT;

CREATE OR REPLACE VIEW mmrel.tables WITH (security_barrier) AS
SELECT c.oid::regclass AS table_name, u.*,
       u.row_bytes + u.undo_bytes + u.index_bytes AS total_bytes,
       pg_catalog.pg_relation_size(c.oid) AS file_bytes, p.*
FROM pg_catalog.pg_class c
JOIN pg_catalog.pg_am a ON a.oid = c.relam
CROSS JOIN LATERAL mmrel.table_usage(c.oid) u
CROSS JOIN LATERAL mmrel.table_parts(c.oid) p
WHERE a.amname = 'mmrel' AND u.loaded IS NOT NULL;

CREATE FUNCTION mmrel.huge_page_bytes() RETURNS bigint
  AS 'MODULE_PATHNAME', 'mmrel_huge_page_bytes' LANGUAGE c STRICT;

CREATE OR REPLACE VIEW mmrel.memory AS
SELECT *, mmrel.huge_page_bytes() FROM mmrel.memory_usage();

CREATE FUNCTION mmrel.memory_parts(
  OUT rows bigint, OUT strings bigint, OUT undo bigint, OUT indexes bigint, OUT links bigint,
  OUT control bigint, OUT working bigint, OUT free bigint)
  AS 'MODULE_PATHNAME', 'mmrel_memory_parts' LANGUAGE c STRICT;

CREATE VIEW mmrel.memory_use AS
SELECT u.*
FROM mmrel.memory_parts() p,
LATERAL (VALUES ('rows', p.rows), ('strings', p.strings), ('undo', p.undo), ('indexes', p.indexes),
                ('links', p.links), ('control', p.control), ('working', p.working), ('free', p.free))
        u (kind, bytes);

CREATE FUNCTION mmrel.quota_usage(role oid, OUT quota_bytes bigint, OUT used_bytes bigint)
  AS 'MODULE_PATHNAME', 'mmrel_quota_usage' LANGUAGE c STRICT;

CREATE VIEW mmrel.quotas AS
SELECT h.kind, h.name, u.*
FROM (SELECT 'database', pg_catalog.current_database(), 0::oid
      UNION ALL
      SELECT 'role', pg_catalog.pg_get_userbyid(s.setrole), s.setrole
      FROM pg_catalog.pg_db_role_setting s
      WHERE s.setdatabase = 0::oid AND s.setrole <> 0::oid) h (kind, name, role)
CROSS JOIN LATERAL mmrel.quota_usage(h.role) u
WHERE u.quota_bytes IS NOT NULL;

CREATE FUNCTION mmrel.jobs(
  OUT table_name regclass, OUT index_name regclass, OUT pid int, OUT activity text,
  OUT done bigint, OUT total bigint)
  RETURNS SETOF record AS 'MODULE_PATHNAME', 'mmrel_jobs' LANGUAGE c STRICT ROWS 10;

CREATE VIEW mmrel.progress AS SELECT * FROM mmrel.jobs();

GRANT SELECT ON mmrel.memory_use, mmrel.quotas, mmrel.progress TO PUBLIC;

-- Whoever made the schema beforehand could have left a closer match for a function or an operator.
DO $$
DECLARE
  stranger text := (
    SELECT pg_catalog.pg_describe_object(d.refclassid, d.refobjid, 0)
    FROM pg_catalog.pg_rewrite r
    JOIN pg_catalog.pg_depend d ON d.classid = r.tableoid AND d.objid = r.oid
    JOIN pg_catalog.pg_depend member ON member.objid = r.ev_class AND member.deptype = 'e'
    JOIN pg_catalog.pg_extension e ON e.oid = member.refobjid AND e.extname = 'mmrel'
    WHERE d.refclassid IN ('pg_proc'::regclass::oid, 'pg_operator'::regclass::oid)
      AND NOT EXISTS (SELECT FROM pg_catalog.pg_depend own
                      WHERE (own.classid, own.objid, own.refobjid) = (d.refclassid, d.refobjid, e.oid))
    LIMIT 1);
BEGIN
  IF stranger IS NOT NULL THEN
    RAISE insufficient_privilege USING
      MESSAGE = 'schema "mmrel" has an object that would take the place of the extension''s own',
      DETAIL = stranger, HINT = 'Drop it, or the schema, and try again.';
  END IF;
END $$;
