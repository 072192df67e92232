-- MERGE with an mmrel table as its target, its source, or both.
\pset format unaligned
\pset tuples_only on
\set VERBOSITY terse
SET default_table_access_method = mmrel;
CREATE TABLE shelf (id int PRIMARY KEY, qty int CHECK (qty >= 0), label text UNIQUE);
CREATE TABLE delivery (id int PRIMARY KEY, qty int);
INSERT INTO shelf SELECT i, i % 10, 'shelf ' || i FROM generate_series(1, 3000) i;
INSERT INTO delivery SELECT i, i % 7 - 3 FROM generate_series(2000, 4000) i;
CREATE VIEW digest AS SELECT count(*), sum(qty), md5(string_agg(shelf::text, '' ORDER BY id)) FROM shelf;

-- Every action, by every kind of join. The relabelling moves rows under the running statement.
PREPARE deliver AS MERGE INTO shelf s USING delivery d ON s.id = d.id
  WHEN MATCHED AND s.qty + d.qty <= 0 THEN DELETE
  WHEN MATCHED AND d.qty = 0 THEN DO NOTHING
  WHEN MATCHED AND d.qty = 3 THEN UPDATE SET label = upper(label), id = s.id + 5000
  WHEN MATCHED THEN UPDATE SET qty = s.qty + d.qty
  WHEN NOT MATCHED AND d.qty > 0 THEN INSERT VALUES (d.id, d.qty, 'new ' || d.id);
SELECT 'BEGIN', format('SET LOCAL enable_%s = off', one), format('SET LOCAL enable_%s = off', other),
       'DISCARD PLANS', 'EXECUTE deliver', 'TABLE digest', 'ROLLBACK'
FROM (VALUES ('hashjoin', 'mergejoin'), ('hashjoin', 'nestloop'), ('mergejoin', 'nestloop'))
  AS banned (one, other) \gexec
BEGIN;
EXECUTE deliver;
EXECUTE deliver;
COMMIT;
TABLE digest;

-- The source is the target, and is read as it was before the statement.
MERGE INTO shelf s USING shelf neighbour ON s.id = neighbour.id + 1
  WHEN MATCHED THEN UPDATE SET qty = neighbour.qty
  WHEN NOT MATCHED THEN INSERT VALUES (neighbour.id + 1, 0);
TABLE digest;

-- A row may not be changed twice, whether it stays, moves or goes.
MERGE INTO shelf USING (VALUES (5), (5)) v (n) ON id = n WHEN MATCHED THEN UPDATE SET qty = 0;
MERGE INTO shelf USING (VALUES (5), (5)) v (n) ON id = n WHEN MATCHED THEN UPDATE SET id = -5;
MERGE INTO shelf USING (VALUES (5), (5)) v (n) ON id = n WHEN MATCHED THEN DELETE;
MERGE INTO shelf USING (VALUES (0), (0)) v (n) ON id = n WHEN NOT MATCHED THEN INSERT VALUES (n);
MERGE INTO shelf USING delivery d ON shelf.id = d.id WHEN MATCHED THEN UPDATE SET qty = d.qty;
TABLE digest;

-- Rows from before a column was added.
ALTER TABLE shelf ADD checked int DEFAULT 0;
MERGE INTO shelf USING generate_series(1, 3) n ON id = n
  WHEN MATCHED AND checked = 0 AND n < 3 THEN UPDATE SET checked = checked + n;
SELECT * FROM shelf WHERE id <= 3 ORDER BY id;

-- Triggers get each action's own versions.
CREATE FUNCTION announce() RETURNS trigger LANGUAGE plpgsql AS $$
BEGIN
  RAISE NOTICE '% %: % -> %', TG_WHEN, TG_OP, OLD, NEW;
  RETURN coalesce(NEW, OLD);
END $$;
CREATE TRIGGER early BEFORE INSERT OR UPDATE OR DELETE ON shelf
  FOR EACH ROW EXECUTE FUNCTION announce();
CREATE TRIGGER late AFTER INSERT OR UPDATE OR DELETE ON shelf
  FOR EACH ROW EXECUTE FUNCTION announce();
SET enable_hashjoin = off;
SET enable_mergejoin = off;
MERGE INTO shelf USING generate_series(0, 3) n ON id = n
  WHEN MATCHED AND n = 1 THEN UPDATE SET qty = 100
  WHEN MATCHED AND n = 2 THEN UPDATE SET id = -2
  WHEN MATCHED THEN DELETE
  WHEN NOT MATCHED THEN INSERT VALUES (n, n);

-- Rows move between partitions of both methods.
CREATE TABLE bay (id int PRIMARY KEY, qty int) PARTITION BY HASH (id);
CREATE TABLE bay_0 PARTITION OF bay FOR VALUES WITH (MODULUS 3, REMAINDER 0);
CREATE TABLE bay_1 PARTITION OF bay FOR VALUES WITH (MODULUS 3, REMAINDER 1) USING heap;
CREATE TABLE bay_2 PARTITION OF bay FOR VALUES WITH (MODULUS 3, REMAINDER 2);
INSERT INTO bay SELECT i, 0 FROM generate_series(1500, 3000) i;
MERGE INTO bay USING delivery d ON bay.id = d.id
  WHEN MATCHED AND d.qty < 0 THEN DELETE
  WHEN MATCHED THEN UPDATE SET id = -d.id, qty = d.qty
  WHEN NOT MATCHED THEN INSERT VALUES (d.id, d.qty);
SELECT tableoid::regclass::text, count(*), sum(id), sum(qty) FROM bay GROUP BY 1 ORDER BY 1;

SELECT mmrel.verify('shelf'), mmrel.verify('bay_0'), mmrel.verify('bay_2');
DROP VIEW digest;
DROP TABLE shelf, delivery, bay;
DROP FUNCTION announce;
