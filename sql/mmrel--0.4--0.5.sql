\echo Use "ALTER EXTENSION mmrel UPDATE" to load this file. \quit

CREATE FUNCTION mmrel.path_counts(OUT step text, OUT path text, OUT in_server bigint, OUT in_session bigint)
  RETURNS SETOF record AS 'MODULE_PATHNAME', 'mmrel_path_counts' LANGUAGE c STRICT;

CREATE VIEW mmrel.statement_paths AS SELECT * FROM mmrel.path_counts();
COMMENT ON VIEW mmrel.statement_paths IS 'how often statements on mmrel tables have taken each path';

GRANT SELECT ON mmrel.statement_paths TO PUBLIC;
