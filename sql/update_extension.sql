-- A database of version 0.1 works with this library, and an update makes it a new one's equal.
\pset format unaligned
\pset tuples_only on
CREATE VIEW members AS
SELECT pg_describe_object(classid, objid, 0) AS name,
       CASE classid WHEN 'pg_proc'::regclass THEN pg_get_functiondef(objid)
                    WHEN 'pg_class'::regclass THEN pg_get_viewdef(objid) END AS definition,
       coalesce(c.relacl, p.proacl)::text AS privileges, c.reloptions
FROM pg_depend JOIN pg_extension e ON e.oid = refobjid
LEFT JOIN pg_class c ON classid = c.tableoid AND objid = c.oid
LEFT JOIN pg_proc p ON classid = p.tableoid AND objid = p.oid
WHERE refclassid = e.tableoid AND extname = 'mmrel' AND deptype = 'e'
  AND classid <> 'pg_type'::regclass;  -- a view's types are members only in some versions
CREATE TABLE when_new AS TABLE members;
CREATE VIEW methods AS
SELECT relname, amname FROM pg_index JOIN pg_class c ON c.oid = indexrelid
JOIN pg_am a ON a.oid = relam WHERE indrelid = to_regclass('item') ORDER BY 1;

DROP EXTENSION mmrel;
CREATE EXTENSION mmrel VERSION '0.1';
SELECT name FROM (TABLE when_new EXCEPT TABLE members) lacking ORDER BY 1;
CREATE TABLE item (id int PRIMARY KEY, shop int, code int) USING mmrel;
INSERT INTO item SELECT n, n % 100, -n FROM generate_series(1, 1000) n;
CREATE INDEX item_shop ON item USING hash (shop);
CREATE INDEX ON item USING mmhash (code);
CREATE UNIQUE INDEX ON item USING hash (code);

-- The session forgets an update that is rolled back.
BEGIN;
ALTER EXTENSION mmrel UPDATE;
CREATE INDEX ON item USING hash (code);
TABLE methods;
ROLLBACK;
CREATE INDEX item_code_on_disk ON item USING hash (code);

ALTER EXTENSION mmrel UPDATE;
SELECT name FROM ((TABLE when_new EXCEPT TABLE members) UNION (TABLE members EXCEPT TABLE when_new)) d;
CREATE UNIQUE INDEX item_code ON item USING hash (code);
TABLE methods;
INSERT INTO item VALUES (1001, 7, -7);
INSERT INTO item VALUES (1001, 7, -1001);

SET enable_seqscan = off;
SET enable_bitmapscan = off;
EXPLAIN (COSTS off) SELECT count(*), sum(id) FROM item WHERE shop = 7;
SELECT count(*), sum(id) FROM item WHERE shop = 7;
SELECT id FROM item WHERE code = -1001;
SELECT index_name::text, method FROM mmrel.indexes ORDER BY 1;
SELECT mmrel.verify('item');
DROP TABLE item, when_new;
DROP VIEW members, methods;
