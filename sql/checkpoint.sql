-- mmrel.checkpoint() and the view mmrel.recovery.
\pset format unaligned
\pset tuples_only on
CREATE TABLE saved (id int PRIMARY KEY, note text) USING mmrel;
CREATE TABLE on_heap (id int) USING heap;
CREATE TABLE parent (id int) PARTITION BY LIST (id);
CREATE TEMP TABLE passing USING mmrel AS SELECT 1 AS id;

-- An empty table and a temporary one have nothing to write.
SELECT mmrel.checkpoint('saved'), mmrel.checkpoint('passing'), mmrel.checkpoint(NULL) IS NULL;
SELECT table_name, log_bytes, bin_bytes, image_bytes FROM mmrel.recovery;

-- Changes that may yet be rolled back stay out of the images.
BEGIN;
INSERT INTO saved SELECT i, md5(i::text) FROM generate_series(1, 5000) i;
SELECT mmrel.checkpoint('saved');
SELECT log_bytes > 5000 * 32, bin_bytes + image_bytes < 100 FROM mmrel.recovery;
ROLLBACK;
SELECT count(*), mmrel.verify('saved') FROM saved;

\set VERBOSITY terse
SELECT mmrel.checkpoint('on_heap');
SELECT mmrel.checkpoint('saved_pkey');
SELECT mmrel.checkpoint('parent');
SELECT mmrel.checkpoint('mmrel.recovery');
SELECT mmrel.checkpoint(1::regclass);

-- Anyone may read the view, but only the owner asks for a checkpoint.
CREATE ROLE regress_mmrel_keeper;
GRANT ALL ON saved TO regress_mmrel_keeper;
SET ROLE regress_mmrel_keeper;
SELECT table_name FROM mmrel.recovery;
SELECT mmrel.checkpoint('saved');
RESET ROLE;
ALTER TABLE saved OWNER TO regress_mmrel_keeper;
SET ROLE regress_mmrel_keeper;
SELECT mmrel.checkpoint('saved');
RESET ROLE;

DROP TABLE saved, on_heap, parent, passing;
DROP ROLE regress_mmrel_keeper;
