\echo Use "ALTER EXTENSION mmrel UPDATE" to load this file. \quit

CREATE FUNCTION mmrel.kernel_functions() RETURNS SETOF regprocedure
  AS 'MODULE_PATHNAME', 'mmrel_kernel_functions' LANGUAGE c STRICT;

CREATE VIEW mmrel.kernels AS SELECT * FROM mmrel.kernel_functions() AS function;
COMMENT ON VIEW mmrel.kernels IS 'the built-in functions that mmrel applies to a column at a time';

GRANT SELECT ON mmrel.kernels TO PUBLIC;
