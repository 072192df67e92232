-- Parallel workers share out a table's rows, and see what their leader sees.
\pset format unaligned
\pset tuples_only on
SET mmrel.enable_batch_scan = off;
CREATE TABLE reading (id int PRIMARY KEY, sensor int, note text) USING mmrel
  WITH (parallel_workers = 2);
INSERT INTO reading SELECT i, i % 10, 'n' || i FROM generate_series(1, 30000) i;
ANALYZE reading;
SET parallel_setup_cost = 0;
SET parallel_tuple_cost = 0;
SET min_parallel_table_scan_size = 0;
SET min_parallel_index_scan_size = 0;
SET max_parallel_workers_per_gather = 2;
SET parallel_leader_participation = off;

CREATE FUNCTION is_parallel(query text) RETURNS boolean LANGUAGE plpgsql AS $$
DECLARE
  plan text;
BEGIN
  EXECUTE 'EXPLAIN (FORMAT JSON) ' || query INTO plan;
  RETURN plan ~ '"Parallel Aware": true';
END $$;
\set totals 'SELECT count(*), sum(id), sum(sensor), sum(length(note)) FROM reading'
SELECT is_parallel(:'totals');
:totals;

BEGIN;
UPDATE reading SET sensor = sensor + 1 WHERE id % 2 = 0;
DELETE FROM reading WHERE id <= 10000;
SAVEPOINT s;
UPDATE reading SET note = NULL;
ROLLBACK TO s;
INSERT INTO reading VALUES (0, 1000000, 'uncommitted');
:totals;
CREATE TABLE fresh USING mmrel AS SELECT * FROM reading WHERE sensor > 5;
SELECT is_parallel('SELECT count(note) FROM fresh');
SELECT count(note) FROM fresh;
ROLLBACK;
:totals;

-- Workers probe a ttree, and the parallel scan is restarted for each outer row.
SET enable_hashjoin = off;
SET enable_mergejoin = off;
SET enable_material = off;
\set joined 'SELECT count(b.note) FROM reading a JOIN reading b ON b.id = a.id * 2 + a.sensor'
SELECT is_parallel(:'joined');
:joined;
SELECT * FROM (VALUES (1), (2)) v (n)
  LEFT JOIN (SELECT count(note) FROM reading WHERE sensor = 3) s ON true ORDER BY n;

SET enable_seqscan = off;
SET enable_indexscan = off;
SELECT count(note) FROM reading WHERE id < 5000 OR id > 29000;

-- A bitmap too large for its memory keeps whole blocks, whose rows are checked again.
SET work_mem = '64kB';
INSERT INTO reading SELECT i, i % 10, repeat('n', 200) FROM generate_series(30001, 90000) i;
SELECT count(note) FROM reading WHERE id BETWEEN 10 AND 89990;

RESET ALL;
DROP TABLE reading;
DROP FUNCTION is_parallel;
