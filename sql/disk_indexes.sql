-- GIN, GiST, SP-GiST, BRIN and hash indexes, by every kind of scan that they offer.
\pset format unaligned
\pset tuples_only on
SET default_table_access_method = mmrel;
CREATE TABLE place (id int PRIMARY KEY, tags int[], facts jsonb, spot point, name text, day int,
                    code int, visits int DEFAULT 0) WITH (autovacuum_enabled = off);
CREATE VIEW made (i, tags, facts, spot, name, day, code) AS
  SELECT i, ARRAY[i % 10, 100 + i % 7], jsonb_build_object('kind', i % 5), point(i % 100, i / 100),
         'n' || i, i / 10, i % 50
  FROM generate_series(1, 9000) i;

-- Half the rows are there for the builds, in several versions.
INSERT INTO place SELECT * FROM made WHERE i <= 4500;
UPDATE place SET tags = tags || 200, day = day + 1, name = name || 'x' WHERE id % 9 = 0;
BEGIN;
UPDATE place SET tags = '{3}', spot = '(0,0)', name = 'n12', day = 300, code = 7;
ROLLBACK;
CREATE INDEX by_tags ON place USING gin (tags);
CREATE INDEX by_facts ON place USING gin (facts jsonb_path_ops) WITH (fastupdate = off) WHERE id % 2 = 0;
CREATE INDEX by_words ON place USING gin (to_tsvector('simple', name));
CREATE INDEX by_spot ON place USING gist (spot) INCLUDE (id, name);
CREATE INDEX by_name ON place USING spgist (name) INCLUDE (code);
CREATE INDEX by_day ON place USING brin (day) WITH (pages_per_range = 2);
CREATE INDEX by_code ON place USING hash (code);
INSERT INTO place SELECT * FROM made WHERE i > 4500;

-- Returns the scans of the query's plan, and its result.
CREATE FUNCTION answer(query text) RETURNS text LANGUAGE plpgsql AS $$
DECLARE
  plan text;
  result text;
BEGIN
  EXECUTE 'EXPLAIN (FORMAT json) ' || query INTO plan;
  EXECUTE format('SELECT string_agg(q::text, '' '') FROM (%s) q', query) INTO result;
  RETURN (SELECT string_agg(m[1], ' ' ORDER BY m[1] COLLATE "C") FROM regexp_matches(
            plan, '"(by_\w+|Seq Scan|Index Only Scan|Bitmap(?:Or|And))"', 'g') m) || ': ' || result;
END $$;
CREATE VIEW answers AS
  SELECT answer('SELECT count(*), sum(id), sum(visits) FROM place WHERE ' || condition)
  FROM unnest(ARRAY[
    $$tags @> '{3}'$$, $$tags && '{200, 101}'$$, $$facts @> '{"kind": 2}' AND id % 2 = 0$$,
    $$to_tsvector('simple', name) @@ 'n12:*'$$, $$spot <@ box '(0,0),(10,60)'$$, $$name ^@ 'n12'$$,
    'name IS NULL', 'day BETWEEN 290 AND 460', 'day IS NULL', 'code = 7',
    $$tags @> '{1}' OR spot <@ box '(0,0),(3,3)' OR day = 800 OR id = 5$$]) condition;
SET enable_seqscan = off;
TABLE answers;

-- Updates in place, moves and deletes; then other rows take the slots.
UPDATE place SET visits = visits + 1 WHERE tags @> '{3}' OR code = 7;
UPDATE place SET tags = '{3}', day = 300 WHERE spot <@ box '(50,0),(55,90)';
UPDATE place SET name = NULL, day = NULL, spot = NULL WHERE id % 400 = 0;
DELETE FROM place WHERE name ^@ 'n1' OR day BETWEEN 300 AND 400;
TABLE answers;
VACUUM place;
INSERT INTO place (id, tags, spot, name, day, code)
  SELECT -i, '{0}', point(99, 99), 'other', 5000, 0 FROM generate_series(1, 3000) i;
TABLE answers;

-- A bitmap that has turned lossy.
BEGIN;
INSERT INTO place (id, tags, code) SELECT i, '{3}', 7 FROM generate_series(10001, 10100) i;
SET LOCAL work_mem = '64kB';
SELECT count(*), sum(id) FROM place WHERE tags && '{0, 3}' AND code = 7;
ROLLBACK;

-- Nearest neighbours, and scans that read the index alone. An included column must stay current.
SET enable_bitmapscan = off;
UPDATE place SET name = 'renamed' WHERE id = 2020;
UPDATE place SET code = -1 WHERE id = 2021;
DELETE FROM place WHERE id = 2120;
VACUUM place;
SELECT answer($$SELECT id, name FROM place ORDER BY spot <-> '(20.1, 20.3)' LIMIT 4$$);
SELECT answer($$SELECT id, visits FROM place WHERE id % 2 = 1 ORDER BY spot <-> '(23.1, 20.3)' LIMIT 3$$);
SELECT answer($$SELECT count(*), sum(code) FROM place WHERE name ^@ 'n202'$$);
SELECT answer($$SELECT count(*), sum(visits) FROM place WHERE code = 7$$);

-- A statement does not meet the rows that it moves ahead of its scan, and a cursor keeps its snapshot.
BEGIN;
DECLARE near CURSOR FOR SELECT id, visits FROM place ORDER BY spot <-> '(70.1, 70.3)' FOR UPDATE;
FETCH near;
UPDATE place SET visits = 50 WHERE CURRENT OF near RETURNING id;
DECLARE old CURSOR FOR SELECT id, visits FROM place ORDER BY spot <-> '(70.1, 70.3)';
UPDATE place SET spot = spot + '(1,0)', visits = visits + 1 WHERE spot <@ box '(60,60),(200,80)';
FETCH 3 FROM old;
SELECT count(*), sum(visits) FROM place WHERE spot <@ box '(60,60),(200,80)';
COMMIT;
RESET enable_bitmapscan;

-- Summaries, also of rows whose writer goes on to roll back.
SELECT FROM brin_desummarize_range('by_day', 0);
SELECT FROM brin_summarize_range('by_day', 0);
BEGIN;
DELETE FROM place WHERE day < 450;
SELECT count(*) FROM generate_series(0, 200) block, brin_desummarize_range('by_day', block);
SELECT brin_summarize_new_values('by_day') > 0;
ROLLBACK;
SELECT FROM gin_clean_pending_list('by_tags');
TABLE answers;

-- Whatever gives the table a new file.
CLUSTER place USING by_spot;
ALTER TABLE place SET ACCESS METHOD heap;
UPDATE place SET day = 295 WHERE id % 100 = 1;
ALTER TABLE place SET ACCESS METHOD mmrel;
BEGIN;
ALTER TABLE place ALTER day TYPE bigint;
TRUNCATE place;
ROLLBACK;
ALTER TABLE place ALTER day TYPE bigint, ALTER name TYPE text;
REINDEX TABLE CONCURRENTLY place;
TABLE answers;

-- Parallel builds where the server has them, and a parallel bitmap scan.
ALTER TABLE place SET (parallel_workers = 2);
SET maintenance_work_mem = '256MB';
REINDEX TABLE place;
REINDEX INDEX CONCURRENTLY by_day;
TABLE answers;
SET parallel_setup_cost = 0;
SET parallel_tuple_cost = 0;
SET min_parallel_index_scan_size = 0;
SELECT count(*), sum(id) FROM place WHERE tags && '{0, 3}' OR day < 300;
RESET parallel_setup_cost;

-- Indexes that come from a template or a parent, and one on a column that no row stores.
RESET default_table_access_method;
CREATE TABLE region (LIKE place INCLUDING INDEXES) PARTITION BY HASH (id);
CREATE TABLE region_0 PARTITION OF region FOR VALUES WITH (MODULUS 2, REMAINDER 0) USING mmrel;
CREATE TABLE region_1 (LIKE place INCLUDING INDEXES) USING mmrel;
ALTER TABLE region ATTACH PARTITION region_1 FOR VALUES WITH (MODULUS 2, REMAINDER 1);
INSERT INTO region SELECT * FROM place WHERE id BETWEEN 1 AND 900;
ALTER TABLE region ADD labels text[] DEFAULT '{old}';
CREATE INDEX ON region USING gin (labels);
UPDATE region SET id = -id, labels = '{new}' WHERE tags @> '{3}';
SELECT count(*), sum(id) FROM region WHERE labels @> '{old}';
SELECT id FROM region ORDER BY spot <-> '(3.1, 2.3)' LIMIT 3;

SELECT mmrel.verify('place'), mmrel.verify('region_0'), mmrel.verify('region_1');
DROP VIEW made, answers;
DROP TABLE place, region;
DROP FUNCTION answer;
