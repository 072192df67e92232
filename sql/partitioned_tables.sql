-- A partitioned table whose partitions are mmrel and heap tables.
\pset format unaligned
\pset tuples_only on
CREATE TABLE sale (id int PRIMARY KEY, item text, qty int) PARTITION BY RANGE (id);
CREATE TABLE sale_0 PARTITION OF sale FOR VALUES FROM (0) TO (100) USING mmrel;
CREATE TABLE sale_1 PARTITION OF sale FOR VALUES FROM (100) TO (200) USING heap;
CREATE VIEW attached AS
  SELECT parentrelid::text, string_agg(amname, ' ' ORDER BY relname)
  FROM (VALUES ('sale_pkey'), ('sale_item')) roots (name), pg_partition_tree(to_regclass(name))
  JOIN pg_class c ON c.oid = relid JOIN pg_am a ON a.oid = relam
  WHERE isleaf GROUP BY 1 ORDER BY 1;

-- ATTACH adopts a matching index and builds a missing one. The columns are in another order.
CREATE TABLE sale_2 (qty int, item text, id int PRIMARY KEY) USING mmrel;
CREATE TABLE sale_3 (LIKE sale) USING mmrel;
INSERT INTO sale_2 VALUES (1, 'stray', 999);
ALTER TABLE sale ATTACH PARTITION sale_2 FOR VALUES FROM (200) TO (300);
DELETE FROM sale_2;
ALTER TABLE sale ATTACH PARTITION sale_2 FOR VALUES FROM (200) TO (300);
ALTER TABLE sale ATTACH PARTITION sale_3 FOR VALUES FROM (300) TO (400);

-- So does an index on the parent.
CREATE INDEX sale_0_own ON sale_0 (item);
CREATE INDEX sale_item ON sale (item);
TABLE attached;
SELECT table_name::text, count(*) FROM mmrel.indexes GROUP BY 1 ORDER BY 1;

-- The way that pg_dump does it.
CREATE INDEX sale_qty ON ONLY sale (qty);
SELECT format('CREATE INDEX sale_%s_qty ON sale_%1$s (qty)', i),
       format('ALTER INDEX sale_qty ATTACH PARTITION sale_%s_qty', i)
FROM generate_series(0, 3) i \gexec
SELECT indisvalid FROM pg_index WHERE indexrelid = 'sale_qty'::regclass;
DROP INDEX sale_qty;

INSERT INTO sale SELECT i, 'item', 1 FROM generate_series(0, 399, 2) i;
INSERT INTO sale SELECT i, 'item', 1 FROM generate_series(0, 399, 3) i
  ON CONFLICT (id) DO UPDATE SET qty = sale.qty + 1;
INSERT INTO sale SELECT i, 'item', 1 FROM generate_series(0, 399, 5) i ON CONFLICT DO NOTHING;
SELECT tableoid::regclass::text, count(*), sum(qty) FROM sale GROUP BY 1 ORDER BY 1;
COPY sale FROM stdin;
1	copied	1
101	copied	1
203	copied	1
\.

-- Rows move between partitions of either method, and foreign keys follow them.
CREATE TABLE refund (sale_id int REFERENCES sale ON UPDATE CASCADE) USING mmrel;
INSERT INTO refund VALUES (1), (101), (203);
UPDATE sale SET id = 107 WHERE id = 1;
UPDATE sale SET id = 7 WHERE id = 101;
UPDATE sale SET id = 301 WHERE id = 203 RETURNING tableoid::regclass, *;
UPDATE sale SET id = 300 WHERE id = 7;
SELECT sale.tableoid::regclass, id FROM refund JOIN sale ON id = sale_id ORDER BY id;
DROP TABLE refund;

SET enable_seqscan = off;
SELECT array_agg(id) FROM (SELECT id FROM sale WHERE item = 'copied' ORDER BY id DESC) ordered;
SELECT count(*) FROM sale WHERE (item, id) > ('item', 250);
RESET enable_seqscan;

ALTER TABLE sale_0 SET ACCESS METHOD heap;
ALTER TABLE sale_1 SET ACCESS METHOD mmrel;
ALTER TABLE sale ALTER item TYPE varchar(20);
REINDEX TABLE sale;
TABLE attached;
ALTER TABLE sale DETACH PARTITION sale_3 CONCURRENTLY;
INSERT INTO sale_3 VALUES (300);
SELECT count(*) FROM sale;

SELECT mmrel.verify('sale_1'), mmrel.verify('sale_2'), mmrel.verify('sale_3');
DROP VIEW attached;
DROP TABLE sale, sale_3;
