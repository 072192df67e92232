-- The views in schema mmrel, and mmrel.verify().
\pset format unaligned
\pset tuples_only on
CREATE TABLE listed (id int PRIMARY KEY, note text) USING mmrel;
CREATE INDEX listed_note ON listed (note);
CREATE TABLE unlisted (id int PRIMARY KEY) USING heap;
CREATE TABLE parent (id int) PARTITION BY LIST (id);
SELECT mmrel.verify('listed');
INSERT INTO listed SELECT i, md5(i::text) FROM generate_series(1, 10000) i;
DELETE FROM listed WHERE id > 9000;

SELECT table_name, loaded, live_rows, partitions > 1, row_bytes > 9000 * 36, index_bytes > 0,
       total_bytes = row_bytes + undo_bytes + index_bytes, file_bytes > 0
FROM mmrel.tables;
SELECT index_name, table_name, method, is_unique, loaded, nodes > 1, bytes > 9000 * 8
FROM mmrel.indexes ORDER BY index_name::text;
SELECT index_bytes = (SELECT sum(bytes) FROM mmrel.indexes) FROM mmrel.tables;
SELECT used_bytes >= (SELECT sum(total_bytes) FROM mmrel.tables), used_bytes < limit_bytes,
       limit_bytes = pg_size_bytes(current_setting('mmrel.memory_limit'))
FROM mmrel.memory;

-- Old versions are counted while they are needed, and do not upset the check.
BEGIN;
UPDATE listed SET id = id;
DELETE FROM listed WHERE id > 8000;
UPDATE listed SET note = 'moved' WHERE id < 100;
SELECT undo_bytes > 0 FROM mmrel.tables;
SELECT mmrel.verify('listed');
ROLLBACK;
SELECT mmrel.verify('listed');

\set VERBOSITY sqlstate
SELECT mmrel.verify('unlisted');
SELECT mmrel.verify('unlisted_pkey');
SELECT mmrel.verify('parent');
SELECT mmrel.verify('mmrel.tables');
SELECT mmrel.verify(NULL) IS NULL;

-- The check notices an index that no longer matches its rows.
CREATE FUNCTION fickle(n int) RETURNS int LANGUAGE plpgsql IMMUTABLE AS 'BEGIN RETURN n; END';
CREATE INDEX listed_fickle ON listed (id) WHERE fickle(id) < 10;
SELECT mmrel.verify('listed');
CREATE OR REPLACE FUNCTION fickle(n int) RETURNS int LANGUAGE plpgsql IMMUTABLE AS 'BEGIN RETURN 0; END';
SELECT mmrel.verify('listed');
REINDEX INDEX listed_fickle;
SELECT mmrel.verify('listed');

-- Anyone may read the views, but not lock another's table by checking it, nor set the limit.
CREATE ROLE regress_mmrel_reader;
SET ROLE regress_mmrel_reader;
SELECT (SELECT count(*) FROM mmrel.tables), (SELECT count(*) FROM mmrel.indexes),
       (SELECT count(*) FROM mmrel.memory);
SELECT mmrel.verify('listed');
SET mmrel.memory_limit = '1TB';
RESET ROLE;
DROP ROLE regress_mmrel_reader;

DROP TABLE listed, unlisted, parent;
DROP FUNCTION fickle;
SELECT (SELECT count(*) FROM mmrel.tables), (SELECT count(*) FROM mmrel.indexes);
