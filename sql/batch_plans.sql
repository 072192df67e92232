-- Which of its own nodes mmrel's planner chooses, and what EXPLAIN says of them.
\pset format unaligned
\pset tuples_only on
SET default_table_access_method = mmrel;
-- The checks of foreign keys would make the links.
SET mmrel.short_path = off;
SET max_parallel_workers_per_gather = 0;
CREATE TABLE region (id int PRIMARY KEY, name text);
CREATE TABLE shop (id int PRIMARY KEY, region int REFERENCES region, code text, opened date);
CREATE TABLE sale (id int PRIMARY KEY, shop int REFERENCES shop, amount numeric, kind int);
CREATE TABLE audit (id int PRIMARY KEY, code text);
INSERT INTO region SELECT i, 'region ' || i FROM generate_series(1, 500) i;
INSERT INTO shop SELECT i, i % 500 + 1, 'c' || i, date '2020-01-01' + i FROM generate_series(1, 10000) i;
INSERT INTO sale SELECT i, i * 7 % 10000 + 1, i % 100 * 0.5, i % 10 FROM generate_series(1, 20000) i;
INSERT INTO audit SELECT i, 'c' || i FROM generate_series(1, 10000, 50) i;
CREATE INDEX ON shop USING hash (code);
ANALYZE region, shop, sale, audit;

-- Leaves out what differs between servers and between runs.
CREATE FUNCTION run(query text) RETURNS SETOF text LANGUAGE plpgsql AS $$
DECLARE
  line text;
BEGIN
  FOR line IN EXECUTE 'EXPLAIN (ANALYZE, COSTS off, TIMING off, SUMMARY off, BUFFERS off) ' || query LOOP
    RETURN NEXT regexp_replace(replace(line, '.00 loops', ' loops'), '\d+ kB', 'N kB');
  END LOOP;
END $$;

SELECT run($$SELECT id FROM shop WHERE opened < '2021-01-01' AND code LIKE '%7' AND region IN (8, 18)$$);
SELECT run('SELECT kind, avg(amount) FROM sale GROUP BY kind HAVING max(id) > 19995');
SELECT run('SELECT DISTINCT shop % 7 FROM sale');
SELECT run('SELECT sum(amount) FROM sale WHERE id BETWEEN 100 AND 300');

-- The first join makes the links, the second only follows them, and the third mends a few.
SELECT constraint_name, child_table, parent_table, bytes > 0 FROM mmrel.links ORDER BY 1;
\set sales 'SELECT count(opened) FROM sale JOIN shop ON shop.id = sale.shop'
SELECT run(:'sales');
SELECT run(:'sales');
UPDATE sale SET shop = 1 WHERE id <= 5;
SELECT line FROM run(:'sales') line WHERE line ~ 'Looked';
SELECT constraint_name, bytes > 0 FROM mmrel.links ORDER BY 1;
ALTER TABLE sale DROP CONSTRAINT sale_shop_fkey;
SELECT run(:'sales');
ALTER TABLE sale ADD CONSTRAINT again FOREIGN KEY (shop) REFERENCES shop;
SELECT constraint_name, bytes > 0 FROM mmrel.links ORDER BY 1;

SELECT run('SELECT opened FROM audit LEFT JOIN shop USING (code)');
SELECT run('SELECT count(*) FROM audit JOIN sale ON sale.id > audit.id AND sale.id < audit.id + 3');
SELECT run('SELECT id FROM audit WHERE NOT EXISTS (SELECT FROM sale WHERE id = audit.id AND amount > 1)');

-- Each method has a setting, and follows the server's too.
CREATE FUNCTION methods(query text) RETURNS text LANGUAGE sql AS $$
  SELECT string_agg(substring(line, '(?:mmrel |^ *(?:->  )?(?!Custom))([\w ]+?)(?:\)| on | using | \()'), ', ')
  FROM run(query) line WHERE line ~ 'loops'
$$;
\set keys 'SELECT count(kind) FROM shop LEFT JOIN sale USING (id)'
SET mmrel.batch_cost_scale = 0.001;
SET mmrel.enable_hash_join = off;
SET mmrel.enable_tree_join = off;
SELECT methods(:'keys');
SET mmrel.enable_tree_merge = off;
SELECT methods(:'keys');
SET mmrel.enable_tree_join = on;
SET enable_mergejoin = off;
SELECT methods(:'keys');
SET enable_nestloop = off;
SELECT methods(:'keys') !~ 'Tree|Merge';
SET mmrel.enable_aggregate = off;
SELECT run('SELECT count(*) FROM sale');
SET mmrel.enable_batch_scan = off;
SELECT run('SELECT count(*) FROM sale');
RESET ALL;

-- What does not fit in memory is set aside.
SET max_parallel_workers_per_gather = 0;
SET mmrel.batch_cost_scale = 0.001;
SET work_mem = '64kB';
SET enable_sort = off;
SELECT run('SELECT count(*) FROM sale a JOIN sale b ON a.id + 0 = b.id + 1 GROUP BY a.id');

RESET enable_sort;
SELECT run('SELECT id FROM sale ORDER BY amount, id');
RESET work_mem;

SELECT run('SELECT id FROM sale ORDER BY amount, id LIMIT 3');
SELECT run('SELECT DISTINCT ON (kind) kind, id FROM sale ORDER BY kind, amount DESC, id');
SELECT run('SELECT kind, shop % 3, count(*) FROM sale GROUP BY ROLLUP (1, 2)');
SELECT methods('SELECT rank() OVER (PARTITION BY kind ORDER BY amount) FROM sale');
SELECT methods('SELECT count(*) FROM audit FULL JOIN shop USING (code)');

-- Rows that are locked or changed are found by the same nodes.
EXPLAIN (COSTS off) SELECT id FROM sale WHERE kind = 1 FOR UPDATE;
EXPLAIN (COSTS off) DELETE FROM sale WHERE kind = 1;

-- VERBOSE tells what runs row by row, what is left to stock nodes, and why.
EXPLAIN (COSTS off, VERBOSE) SELECT sum(amount + 1) FROM sale JOIN shop ON shop.id = shop WHERE kind < region;
EXPLAIN (COSTS off, VERBOSE) SELECT count(*) FROM shop WHERE md5(code) LIKE 'a%';
EXPLAIN (COSTS off, VERBOSE) SELECT xmin FROM sale;
EXPLAIN (COSTS off, VERBOSE) SELECT id FROM sale WHERE kind < random();

-- A join that passes on a record of no named type is a stock one: EXPLAIN could not trace its fields.
CREATE FUNCTION verbose_plan(query text) RETURNS SETOF text LANGUAGE plpgsql AS
$$ BEGIN RETURN QUERY EXECUTE 'EXPLAIN (COSTS off, VERBOSE) ' || query; END $$;
SELECT bool_or(line ~ 'mmrel.*(Join|Merge)'), bool_or(line LIKE '%.place)."*DEPTH*"%')
FROM verbose_plan($$
  WITH RECURSIVE walk (id) AS (
    SELECT 1 UNION ALL SELECT sale.id FROM sale JOIN walk ON sale.shop = walk.id
  ) SEARCH BREADTH FIRST BY id SET place TABLE walk$$) line;

-- A search that may stop at its first match still tries each row that fails another condition.
CREATE INDEX by_kind ON sale USING hash (kind);
SELECT count(*) FROM run($$
  SELECT count(*) FROM sale a
  WHERE id <= 100 AND NOT EXISTS (SELECT FROM sale b WHERE b.id = a.id + 1 AND b.kind = a.kind)$$) line
WHERE line ~ 'by_kind';

DROP TABLE audit, sale, shop, region;
DROP FUNCTION methods, run, verbose_plan;
