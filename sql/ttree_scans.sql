-- Every shape of ttree scan, against a heap table without indexes.
\pset format unaligned
\pset tuples_only on
SET mmrel.enable_batch_scan = off;
SET mmrel.enable_tree_merge = off;
CREATE TABLE on_heap (id int, a int, b int, s text) USING heap;
INSERT INTO on_heap
  SELECT i * 37 % 5003, nullif(i % 50, 49), nullif(i % 31, 30),
         nullif('key number ' || i % 400, 'key number 0')
  FROM generate_series(1, 5000) i;
CREATE TABLE t USING mmrel AS TABLE on_heap;
ANALYZE t;

-- Runs a query on t and on its twin. Reports the row count and what matters in the plan: the
-- indexes used, and any work that they left to the executor.
CREATE FUNCTION probe(query text) RETURNS text LANGUAGE plpgsql AS $$
DECLARE
  collect text := format('SELECT array_agg(q::text %s) FROM (%s) q',
                         CASE WHEN query !~ 'ORDER BY' THEN 'ORDER BY q::text' END, query);
  plan text;
  got text[];
  wanted text[];
BEGIN
  EXECUTE 'EXPLAIN (FORMAT JSON) ' || query INTO plan;
  EXECUTE collect INTO got;
  EXECUTE regexp_replace(collect, '\mt\M', 'on_heap', 'g') INTO wanted;
  RETURN format('%s rows%s: %s', coalesce(cardinality(got), 0),
    CASE WHEN got IS DISTINCT FROM wanted THEN ', NOT AS ON HEAP' END,
    (SELECT string_agg(DISTINCT m[1] COLLATE "C", ', ' ORDER BY m[1] COLLATE "C") FROM regexp_matches(
       plan, '"(?:Vector |mmrel )?(by_\w+|Seq Scan|Sort|Filter|Backward|Bitmap(?:Or|And)|Merge Join)"', 'g') m));
END $$;
SET enable_seqscan = off;
SET enable_bitmapscan = off;
SET enable_sort = off;
SET jit = off;

-- One unique column.
CREATE UNIQUE INDEX by_id ON t (id);
SELECT probe('SELECT * FROM t WHERE id = 2500');
SELECT probe('SELECT * FROM t WHERE id = 0');
SELECT probe('SELECT * FROM t WHERE id < 100');
SELECT probe('SELECT * FROM t WHERE id >= 4900 ORDER BY id');
SELECT probe('SELECT * FROM t WHERE id > 1000 AND id <= 3000 ORDER BY id DESC');
SELECT probe('SELECT * FROM t ORDER BY id');
SELECT probe('SELECT * FROM t ORDER BY id DESC LIMIT 10');
SELECT probe('SELECT min(id), max(id) FROM t');
SELECT probe('SELECT max(id) FROM t WHERE id < 777');

-- Redundant, contradictory and null bounds.
SELECT probe('SELECT * FROM t WHERE id > 10 AND id >= 20 AND id > 20 AND id < 90 AND id <= 30');
SELECT probe('SELECT * FROM t WHERE id > 30 AND id < 20');
SELECT probe('SELECT * FROM t WHERE id >= 30 AND id <= 30');
SELECT probe('SELECT * FROM t WHERE id = 30 AND id > 30');
SELECT probe('SELECT * FROM t WHERE id > (SELECT NULL::int)');

-- IN lists: unsorted, with repeats, nulls and absent keys.
SELECT probe('SELECT * FROM t WHERE id IN (900, 5, 900, NULL, -1, 4000) ORDER BY id');
SELECT probe('SELECT * FROM t WHERE id IN (900, 5, 4000) ORDER BY id DESC');
SELECT probe('SELECT * FROM t WHERE id IN (1, 2, 3, 4) AND id IN (3, 4, 5) AND id < 4');
SELECT probe('SELECT * FROM t WHERE id = ANY (ARRAY(SELECT generate_series(6000, 1, -7)))');
SELECT probe('SELECT * FROM t WHERE id = ANY (ARRAY(SELECT 1 WHERE false))');
SELECT probe('SELECT * FROM t WHERE id = ANY ((SELECT NULL::int[])::int[])');
SELECT probe('SELECT * FROM t WHERE id < ANY (ARRAY[10, 50, NULL]) ORDER BY id');
SELECT probe('SELECT * FROM t WHERE id >= ANY (ARRAY[4990, 4950])');
SELECT probe('SELECT * FROM t WHERE id = ANY (ARRAY[7, 4294967303, 9]::int8[])');

-- A scan that is restarted with new keys for each outer row.
SELECT probe('SELECT g, (SELECT s FROM t WHERE id = g) FROM generate_series(-5, 5010, 5) g');
SELECT probe('SELECT g, (SELECT sum(a) FROM t WHERE id IN (g, g * 2)) FROM generate_series(1, 99) g');

-- Two columns with duplicates and nulls.
CREATE INDEX by_a_b ON t (a, b);
SELECT probe('SELECT * FROM t WHERE a = 7');
SELECT probe('SELECT * FROM t WHERE a = 7 AND b = 7');
SELECT probe('SELECT b FROM t WHERE a = 7 AND b > 20 ORDER BY b DESC');
SELECT probe('SELECT a, b FROM t WHERE a > 45 AND b < 3 ORDER BY a, b');
SELECT probe('SELECT * FROM t WHERE b = 3');
SELECT probe('SELECT * FROM t WHERE a IS NULL');
SELECT probe('SELECT * FROM t WHERE a IS NULL AND b IS NOT NULL');
SELECT probe('SELECT * FROM t WHERE a = 7 AND b IS NULL');
SELECT probe('SELECT * FROM t WHERE a IS NULL AND a > 3');
SELECT probe('SELECT a, b FROM t ORDER BY a DESC, b DESC');
SELECT probe('SELECT a, b FROM t WHERE a IN (9, 3, 48) AND b >= 25 ORDER BY a, b');
SELECT probe('SELECT * FROM t WHERE a IN (9, 3) AND b IN (29, 0, 4)');
SELECT probe('SELECT min(a), max(a) FROM t');

-- Row comparisons.
SELECT probe('SELECT a, b FROM t WHERE (a, b) > (47, 20) ORDER BY a, b');
SELECT probe('SELECT a, b FROM t WHERE (a, b) <= (2, 5) ORDER BY a DESC, b DESC');
SELECT probe('SELECT * FROM t WHERE (a, b) >= (10, 29) AND (a, b) < (12, 1)');
SELECT probe('SELECT * FROM t WHERE (a, b) > (46, (SELECT NULL::int))');
SELECT probe('SELECT * FROM t WHERE (a, b) > (10::int8, 20::int2) AND a = 10');

-- A merge join goes back to a mark for each duplicate on the outer side.
SET enable_hashjoin = off;
SET enable_nestloop = off;
SET enable_material = off;
SELECT probe('SELECT x.id, y.id FROM t x JOIN t y USING (a, b)');
SELECT probe('SELECT x.id, y.s FROM t x LEFT JOIN t y ON y.id = x.a');
RESET enable_hashjoin;
RESET enable_nestloop;
RESET enable_material;

SET enable_bitmapscan = on;
SET enable_indexscan = off;
SELECT probe('SELECT * FROM t WHERE id < 300 OR a = 7 OR a IS NULL');
SELECT probe('SELECT * FROM t WHERE id IN (5, 50, 500) OR (a = 3 AND b > 20)');
RESET enable_indexscan;
SET enable_bitmapscan = off;

-- Descending columns, and nulls at the other end.
DROP INDEX by_a_b;
CREATE INDEX by_mixed ON t (a DESC NULLS LAST, b NULLS FIRST);
SELECT probe('SELECT a, b FROM t ORDER BY a DESC NULLS LAST, b NULLS FIRST');
SELECT probe('SELECT a, b FROM t ORDER BY a NULLS FIRST, b DESC NULLS LAST');
SELECT probe('SELECT a FROM t WHERE a < 3 ORDER BY a DESC NULLS LAST');
SELECT probe('SELECT a FROM t WHERE a >= 46 ORDER BY a NULLS FIRST');
SELECT probe('SELECT a FROM t WHERE a IN (1, 30, 8) ORDER BY a DESC NULLS LAST');
SELECT probe('SELECT * FROM t WHERE a = 7 AND b < 4');
SELECT probe('SELECT * FROM t WHERE a IS NOT NULL AND b IS NULL');
SELECT probe('SELECT * FROM t WHERE (a, b) > (47, 20)');
SELECT probe('SELECT * FROM t WHERE (a, b) < (1, 5)');
DROP INDEX by_mixed;

-- Strings that tie on any prefix of eight bytes.
CREATE INDEX by_s ON t (s text_pattern_ops DESC) INCLUDE (b);
SELECT probe($$SELECT s, b FROM t WHERE s = 'key number 123'$$);
SELECT probe($$SELECT s, b FROM t WHERE s LIKE 'key number 12%'$$);
SELECT probe($$SELECT s FROM t WHERE s ~>~ 'key number 8' ORDER BY s USING ~>~$$);

CREATE INDEX by_sum ON t ((a + b), upper(s));
CREATE INDEX by_partial ON t (b) WHERE a < 5;
SELECT probe('SELECT * FROM t WHERE a + b = 40');
SELECT probe($$SELECT a + b, upper(s) FROM t WHERE a + b > 70 ORDER BY a + b, upper(s)$$);
SELECT probe('SELECT b FROM t WHERE a < 5 AND b > 10 ORDER BY b');

-- The indexes follow changes to keys, included columns, and the columns of a predicate.
CREATE PROCEDURE change(target regclass) LANGUAGE plpgsql AS $$
BEGIN
  EXECUTE format('UPDATE %s SET a = a - 3 WHERE id %% 4 = 0', target);
  EXECUTE format('UPDATE %s SET b = b + 1 WHERE id %% 5 = 0', target);
  EXECUTE format('DELETE FROM %s WHERE id BETWEEN 1000 AND 2999', target);
  EXECUTE format('UPDATE %s SET id = -id, s = s || 3 WHERE id %% 7 = 0', target);
END $$;
CALL change('t');
CALL change('on_heap');
BEGIN;
UPDATE t SET id = id + 20000, a = 1, s = 'key number 123';
ROLLBACK;
SELECT probe('SELECT * FROM t ORDER BY id DESC');
SELECT probe($$SELECT s, b FROM t WHERE s = 'key number 123'$$);
SELECT probe('SELECT * FROM t WHERE a + b = 40');
SELECT probe('SELECT b FROM t WHERE a < 5 AND b > 10 ORDER BY b');

-- A scroll cursor turns round within an IN list and at both ends of it.
BEGIN;
DECLARE c SCROLL CURSOR FOR SELECT id FROM t WHERE id IN (4001, 3, 500, 2000, -7) ORDER BY id;
FETCH 3 FROM c;
FETCH PRIOR FROM c;
FETCH ALL FROM c;
FETCH BACKWARD ALL FROM c;
FETCH NEXT FROM c;
COMMIT;

-- An index-only scan that needs no column still returns every row.
RESET ALL;
CREATE TABLE counted (id int PRIMARY KEY) USING mmrel;
INSERT INTO counted SELECT generate_series(1, 3000);
DELETE FROM counted WHERE id % 3 = 0;
SET enable_seqscan = off;
SET enable_bitmapscan = off;
EXPLAIN (COSTS OFF) SELECT count(*) FROM counted;
SELECT count(*) FROM counted;
DROP TABLE counted;

-- Left to itself, the planner takes the index for a key and not for the whole table.
RESET ALL;
SET mmrel.enable_batch_scan = off;
ANALYZE t;
SELECT probe('SELECT * FROM t WHERE id = 500');
SELECT probe('SELECT * FROM t WHERE id <> 500');

SELECT mmrel.verify('t');
DROP TABLE t, on_heap;
DROP ROUTINE probe, change;
