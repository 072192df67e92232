-- Materialized views stored by mmrel.
\pset format unaligned
\pset tuples_only on
CREATE TABLE vote (choice int, weight int) USING mmrel;
INSERT INTO vote SELECT i % 4, i FROM generate_series(1, 100) i;
CREATE MATERIALIZED VIEW result USING mmrel AS
  SELECT choice, sum(weight) AS total FROM vote GROUP BY choice WITH NO DATA;
CREATE UNIQUE INDEX ON result (choice);
CREATE VIEW results AS SELECT string_agg(choice || '=' || total, ' ' ORDER BY choice) FROM result;
SELECT method FROM mmrel.indexes WHERE table_name = 'result'::regclass;
TABLE results;
REFRESH MATERIALIZED VIEW result;
TABLE results;

-- A concurrent refresh deletes, updates and inserts by ctid.
DELETE FROM vote WHERE choice = 0;
INSERT INTO vote VALUES (1, 1000), (9, 9);
REFRESH MATERIALIZED VIEW CONCURRENTLY result;
TABLE results;

BEGIN;
UPDATE vote SET weight = 1;
REFRESH MATERIALIZED VIEW CONCURRENTLY result;
TABLE results;
DELETE FROM vote WHERE choice < 3;
REFRESH MATERIALIZED VIEW result;
TABLE results;
ROLLBACK;
TABLE results;

-- The refresh's own temporary tables take the default method.
SET default_table_access_method = mmrel;
DELETE FROM vote WHERE choice = 2;
REFRESH MATERIALIZED VIEW CONCURRENTLY result;
RESET default_table_access_method;
SET enable_seqscan = off;
SELECT * FROM result WHERE choice >= 2 ORDER BY choice;
RESET enable_seqscan;
SELECT mmrel.verify('result');

ALTER MATERIALIZED VIEW result SET ACCESS METHOD heap;
SELECT pg_get_indexdef('result_choice_idx'::regclass);
ALTER MATERIALIZED VIEW result SET ACCESS METHOD mmrel;
SELECT pg_get_indexdef('result_choice_idx'::regclass);
TABLE results;

DROP VIEW results;
DROP MATERIALIZED VIEW result;
DROP TABLE vote;
