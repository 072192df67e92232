-- A hash index on an mmrel table is an mmhash. Every query is compared with a heap table's answer.
\pset format unaligned
\pset tuples_only on
SET default_table_access_method = mmrel;
SET max_parallel_workers_per_gather = 0;

CREATE VIEW methods AS
SELECT c.relname, a.amname, i.indisunique
FROM pg_index i JOIN pg_class c ON c.oid = i.indexrelid JOIN pg_am a ON a.oid = c.relam
WHERE c.relnamespace = 'public'::regnamespace ORDER BY 1;

CREATE TABLE twin (id int, shop int2, name text, price numeric, tx xid) USING heap;
INSERT INTO twin
SELECT n, CASE WHEN n % 3 = 0 THEN 0 WHEN n % 50 > 1 THEN n % 50 END, 'Item ' || n % 700,
       n % 90 / 4.0, (n % 11)::text::xid
FROM generate_series(1, 6000) n;
CREATE TABLE item AS SELECT * FROM twin WHERE id <= 3000;
CREATE UNIQUE INDEX item_id ON item USING hash (id);
CREATE INDEX item_shop ON item USING hash (shop);
CREATE INDEX item_pair ON item USING mmhash (name, shop);
CREATE INDEX item_lower ON item USING mmhash (lower(name)) WHERE id % 2 = 0;
CREATE INDEX item_price ON item USING hash (price) WITH (fillfactor = 60);
CREATE INDEX CONCURRENTLY item_tx ON item USING hash (tx);
INSERT INTO item SELECT * FROM twin WHERE id > 3000;
ANALYZE item;
TABLE methods;

-- The indexes that a condition uses, its rows, and whether they are the twin's.
CREATE FUNCTION compare(condition text) RETURNS text LANGUAGE plpgsql AS $$
DECLARE
  ids text := 'SELECT array_agg(id ORDER BY id) FROM %I WHERE ' || replace(condition, '%', '%%');
  plan jsonb;
  ours int[];
  theirs int[];
BEGIN
  EXECUTE 'EXPLAIN (FORMAT json) ' || format(ids, 'item') INTO plan;
  EXECUTE format(ids, 'item') INTO ours;
  EXECUTE format(ids, 'twin') INTO theirs;
  RETURN format('%s %s %s', jsonb_path_query_array(plan, 'strict $.**."Index Name"'),
                coalesce(cardinality(ours), 0), ours IS NOT DISTINCT FROM theirs);
END $$;
CREATE TABLE conditions (n serial, condition text) USING heap;
INSERT INTO conditions (condition) VALUES
  ('id = 77'), ('id = 77::int8'), ('id = 5000000000'), ('id = (SELECT NULL::int)'),
  ('id IN (1, 1, 2, 5999, 9999, NULL)'), ('id = ANY (ARRAY(SELECT 1 WHERE false))'),
  ('id = ANY (ARRAY(SELECT generate_series(1, 9000, 7)::int8))'), ('id IN (3, 4) AND id IN (4, 5)'),
  ('shop = 0'), ('shop IN (0, 7)'), ('price = 2.50000'), ($$tx = '3'$$),
  ($$name = 'Item 3' AND shop = 0$$), ($$name IN ('Item 3', 'Item 4') AND shop IN (0, 3, 4)$$),
  ($$name = 'Item 1'$$), ($$lower(name) = 'item 8' AND id % 2 = 0$$);

SET enable_seqscan = off;
SET enable_bitmapscan = off;
SELECT condition, compare(condition) FROM conditions ORDER BY n;
SET enable_bitmapscan = on;
SET enable_indexscan = off;
SELECT condition FROM conditions WHERE compare(condition) NOT LIKE '["%] % t';
RESET enable_indexscan;

-- Changes, and the table shrinking and growing again.
SELECT nodes AS buckets, bytes FROM mmrel.indexes WHERE index_name = 'item_id'::regclass \gset
DELETE FROM item WHERE id > 100;
VACUUM item;
SELECT nodes < :buckets / 10, bytes < :bytes / 4 FROM mmrel.indexes
WHERE index_name = 'item_id'::regclass;
INSERT INTO item SELECT * FROM twin WHERE id > 100;
UPDATE item SET shop = 7, name = 'Item 3' WHERE id % 13 = 0;
UPDATE twin SET shop = 7, name = 'Item 3' WHERE id % 13 = 0;
REINDEX INDEX CONCURRENTLY item_pair;
ALTER TABLE item ALTER shop TYPE int8, ALTER name TYPE varchar;
SELECT condition FROM conditions WHERE compare(condition) NOT LIKE '["%] % t';
SELECT mmrel.verify('item');

-- A cursor goes back over a key with many duplicates.
SET enable_bitmapscan = off;
BEGIN;
DECLARE walk CURSOR FOR SELECT shop FROM item WHERE shop = 0;
MOVE ALL walk;
\echo :ROW_COUNT
MOVE BACKWARD ALL walk;
\echo :ROW_COUNT
FETCH 1 walk;
COMMIT;
RESET enable_bitmapscan;
RESET enable_seqscan;

-- The planner takes the hash index for equality, and the tree for order.
CREATE INDEX item_ordered ON item (id);
SELECT compare('id = 5'), compare('id IN (5, 6)'), compare('id < 5'), compare($$name = 'Item 1'$$);

-- Uniqueness.
INSERT INTO item (id) VALUES (5);
INSERT INTO item (id) VALUES (NULL), (NULL);
INSERT INTO item (id, shop) VALUES (5, 1), (-5, 1)
ON CONFLICT (id) DO UPDATE SET shop = 99 RETURNING id, shop;
CREATE UNIQUE INDEX ON item USING mmhash (id) NULLS NOT DISTINCT;
CREATE TABLE pair (a int, b text, hits int DEFAULT 1);
CREATE UNIQUE INDEX pair_key ON pair USING mmhash (a, b) NULLS NOT DISTINCT;
COMMENT ON INDEX pair_key IS 'kept';
INSERT INTO pair VALUES (1, NULL), (1, 'x');
INSERT INTO pair VALUES (1, NULL);
INSERT INTO pair VALUES (1, NULL), (2, NULL)
ON CONFLICT (a, b) DO UPDATE SET hits = pair.hits + 1 RETURNING *;
CREATE TABLE booking (room int, day int, EXCLUDE USING mmhash (room WITH =, day WITH =));
INSERT INTO booking VALUES (1, 1), (1, 2), (1, 1);
DROP TABLE item, twin, conditions;

-- Where the table is not mmrel, the index is one that the server has.
CREATE INDEX pair_a ON pair USING mmhash (a);
CREATE TABLE copied (LIKE pair INCLUDING INDEXES) USING heap;
CREATE TABLE refused (a int, b int, EXCLUDE USING mmhash (a WITH =) DEFERRABLE) USING heap;
ALTER TABLE refused ADD EXCLUDE USING mmhash (a WITH =, b WITH =);
CREATE INDEX ON refused USING hash (a, b);
BEGIN;
ALTER TABLE pair SET ACCESS METHOD heap;
TABLE methods;
SELECT obj_description('pair_key'::regclass, 'pg_class');
INSERT INTO pair VALUES (1, NULL);
ROLLBACK;
ALTER TABLE copied SET ACCESS METHOD mmrel;
TABLE methods;
ALTER TABLE booking SET ACCESS METHOD heap;
INSERT INTO booking VALUES (1, 1), (1, 1);
DROP TABLE copied, refused, booking;

-- A foreign key takes the ttree, whichever index is older, as after a restore.
CREATE TABLE owner (id int NOT NULL);
CREATE UNIQUE INDEX owner_hashed ON owner USING hash (id);
CREATE UNIQUE INDEX owner_ordered ON owner (id);
CREATE TABLE pet (owner int REFERENCES owner (id));
ALTER TABLE pet ADD sitter int REFERENCES owner (id);
SELECT conindid::regclass FROM pg_constraint WHERE conrelid = 'pet'::regclass;
ALTER TABLE owner REPLICA IDENTITY USING INDEX owner_hashed;
CREATE INDEX owner_plain ON owner USING hash (id);
ALTER TABLE owner REPLICA IDENTITY USING INDEX owner_plain;
DROP TABLE pet, owner;

-- Partitions.
CREATE TABLE parent (LIKE pair) PARTITION BY LIST (a);
CREATE INDEX parent_a ON parent USING hash (a);
CREATE TABLE on_heap PARTITION OF parent FOR VALUES IN (0) USING heap;
CREATE TABLE in_memory PARTITION OF parent DEFAULT;
ALTER TABLE parent ATTACH PARTITION pair FOR VALUES IN (1, 2);
TABLE methods;
SELECT mmrel.verify('pair');
DROP TABLE parent;
DROP VIEW methods;
DROP FUNCTION compare;
