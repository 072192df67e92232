-- A query that works out an index's definition is shown the method that it would be written with.
\pset format unaligned
\pset tuples_only on
CREATE TABLE item (id int PRIMARY KEY, code text, tags int[]) USING mmrel;
CREATE INDEX ON item USING hash (code);
CREATE INDEX ON item USING gin (tags);
CREATE VIEW definitions AS
SELECT relname, amname, indoption
FROM (SELECT * FROM pg_index WHERE indrelid = 'item'::regclass) i
JOIN pg_class c ON c.oid = indexrelid LEFT JOIN pg_am a ON a.oid = relam;

TABLE definitions ORDER BY 1;
WITH grouped AS MATERIALIZED (SELECT amname, count(*) FROM definitions GROUP BY amname)
SELECT count FROM grouped WHERE amname = 'btree';
SELECT (SELECT amname FROM pg_am a, pg_class c WHERE a.oid = relam AND c.oid = indexrelid), indoption
FROM pg_index WHERE indexrelid = 'item_pkey'::regclass;

-- Other queries, those that know the native methods, and all after the setting is off, see those.
SELECT amname FROM pg_index JOIN pg_class c ON c.oid = indexrelid JOIN pg_am a ON a.oid = relam
WHERE indrelid = 'item'::regclass ORDER BY 1;
SELECT relname FROM definitions WHERE amname = 'ttree';
SELECT count(*) FROM definitions WHERE amname = ANY ('{ttree,mmhash}');
SELECT method, indoption FROM mmrel.indexes JOIN pg_index ON indexrelid = index_name ORDER BY 1;
PREPARE methods AS SELECT string_agg(amname, ' ' ORDER BY relname) FROM definitions;
EXECUTE methods;
SET mmrel.reflect_stock_methods = off;
EXECUTE methods;

DROP VIEW definitions;
DROP TABLE item;
