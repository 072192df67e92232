-- Statements that meet their own changes.
\pset format unaligned
\pset tuples_only on
CREATE TABLE stock (id int PRIMARY KEY, qty int CHECK (qty >= 0),
                    twice int GENERATED ALWAYS AS (qty * 2) STORED) USING mmrel;
CREATE INDEX ON stock (twice);
INSERT INTO stock SELECT i, i FROM generate_series(1, 2000) i;

-- A statement does not see the rows that it inserts or moves ahead of its scan.
INSERT INTO stock SELECT id + 2000, qty FROM stock;
SET enable_seqscan = off;
SET enable_bitmapscan = off;
UPDATE stock SET id = id + 10000 WHERE id > 0;
UPDATE stock SET qty = qty + 1 WHERE twice > 0;
RESET ALL;
SELECT count(*), min(id), max(id), sum(qty), sum(twice) FROM stock;
DELETE FROM stock WHERE id > 10004;
UPDATE stock SET id = id - 10000;

-- A join that finds a row several times changes it once.
UPDATE stock SET qty = qty + 100 FROM generate_series(1, 3) WHERE id = 1 RETURNING id, qty;
DELETE FROM stock USING generate_series(1, 3) WHERE id = 4 RETURNING id, qty;

-- A subquery sees the rows as they were before the statement.
UPDATE stock s SET qty = (SELECT sum(qty) FROM stock WHERE id <> s.id);
SELECT * FROM stock ORDER BY id;
WITH changed AS (UPDATE stock SET qty = 0 RETURNING id, qty)
SELECT id, changed.qty, stock.qty FROM changed JOIN stock USING (id) ORDER BY id;
WITH gone AS (DELETE FROM stock WHERE id = 3 RETURNING id)
INSERT INTO stock SELECT id, 33 FROM gone RETURNING *;

-- A statement that fails half way leaves nothing.
\set VERBOSITY terse
UPDATE stock SET qty = 10 - qty;
SELECT * FROM stock ORDER BY id;

MERGE INTO stock USING (VALUES (1, 5), (2, 0), (8, 8)) AS delivery (id, qty) ON stock.id = delivery.id
  WHEN MATCHED AND delivery.qty = 0 THEN DELETE
  WHEN MATCHED THEN UPDATE SET qty = stock.qty + delivery.qty
  WHEN NOT MATCHED THEN INSERT VALUES (delivery.id, delivery.qty);
MERGE INTO stock USING (VALUES (1), (1)) AS twice (id) ON stock.id = twice.id
  WHEN MATCHED THEN UPDATE SET qty = 0;
SELECT * FROM stock ORDER BY id;

-- Locking one's own rows, old and new.
BEGIN;
SELECT id FROM stock WHERE id = 1 FOR KEY SHARE;
UPDATE stock SET qty = 6 WHERE id = 1;
SELECT * FROM stock WHERE id = 1 FOR UPDATE;
DELETE FROM stock WHERE id = 1;
SELECT count(*) FROM (SELECT FROM stock FOR SHARE) locked;
COMMIT;

-- An inheritance tree that mixes the methods.
CREATE TABLE spare () INHERITS (stock) USING heap;
INSERT INTO spare VALUES (9, 9);
UPDATE stock SET qty = qty + 1;
SELECT tableoid::regclass, stock FROM stock ORDER BY id;

SELECT mmrel.verify('stock');
DROP TABLE spare, stock;
