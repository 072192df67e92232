-- Building, rebuilding and dropping ttree indexes.
\pset format unaligned
\pset tuples_only on
CREATE TABLE box (id int PRIMARY KEY, size int, label text) USING mmrel;
INSERT INTO box SELECT i, i % 100, 'box ' || i FROM generate_series(1, 3000) i;
CREATE VIEW listing AS
  SELECT string_agg(index_name || ':' || method, ' ' ORDER BY index_name::text)
  FROM mmrel.indexes WHERE table_name = 'box'::regclass;
CREATE VIEW of_size_7 AS SELECT count(*), sum(id) FROM box WHERE size = 7;
SET enable_seqscan = off;

BEGIN;
CREATE INDEX box_size ON box (size);
UPDATE box SET size = 7 WHERE id <= 10;
TABLE of_size_7;
ROLLBACK;
TABLE listing;

-- The build must index the versions that the rollback brings back.
BEGIN;
UPDATE box SET size = 7;
ROLLBACK;
CREATE INDEX box_size ON box (size);
TABLE of_size_7;

-- A key that changes while its index seems gone.
BEGIN;
DROP INDEX box_size;
UPDATE box SET size = size + 1;
INSERT INTO box VALUES (0, 7);
ROLLBACK;
TABLE of_size_7;
BEGIN;
SAVEPOINT s;
DROP INDEX box_size;
UPDATE box SET size = 0 WHERE size = 7;
ROLLBACK TO s;
UPDATE box SET size = 8 WHERE id = 7;
COMMIT;
TABLE of_size_7;
SELECT mmrel.verify('box');

-- A build over keys that this transaction changed in place.
DROP INDEX box_size;
BEGIN;
UPDATE box SET size = size + 1;
UPDATE box SET size = size + 1;
CREATE INDEX box_size ON box (size);
TABLE of_size_7;
COMMIT;
TABLE of_size_7;

BEGIN;
REINDEX INDEX box_size;
DELETE FROM box WHERE id < 1000;
REINDEX TABLE box;
TABLE of_size_7;
ROLLBACK;
TABLE of_size_7;
BEGIN;
REINDEX TABLE box;
REINDEX TABLE box;
SAVEPOINT s;
REINDEX TABLE box;
INSERT INTO box VALUES (-7, 7);
ROLLBACK TO s;
INSERT INTO box VALUES (-8, 7);
COMMIT;
TABLE of_size_7;

CREATE UNIQUE INDEX CONCURRENTLY box_label ON box (label);
REINDEX INDEX CONCURRENTLY box_size;
REINDEX TABLE CONCURRENTLY box;
TABLE listing;
TABLE of_size_7;
INSERT INTO box VALUES (0, 0, 'box 5');
DROP INDEX CONCURRENTLY box_label;
INSERT INTO box VALUES (0, 0, 'box 5');

-- A failed build leaves nothing; a failed concurrent one leaves an invalid index to rebuild.
CREATE INDEX box_inverse ON box ((1000 / (id - 2000)));
CREATE UNIQUE INDEX CONCURRENTLY box_label ON box (label);
SELECT indisvalid FROM pg_index WHERE indexrelid = 'box_label'::regclass;
UPDATE box SET label = 'box 0' WHERE id = 0;
REINDEX INDEX box_label;
SELECT indisvalid FROM pg_index WHERE indexrelid = 'box_label'::regclass;
SELECT id FROM box WHERE label = 'box 0';

-- A failure in one index leaves no entry behind in the others.
CREATE INDEX box_inverse ON box ((1000 / (id + 1)));
INSERT INTO box VALUES (-1, 7, 'failed');
TABLE of_size_7;

-- Scripts written for btree set its options, and ask for parallel builds.
ALTER TABLE box SET (parallel_workers = 2);
CREATE INDEX box_tuned ON box (size, id) WITH (fillfactor = 70, deduplicate_items = off);
ALTER INDEX box_tuned SET (fillfactor = 90);
ALTER INDEX box_tuned RENAME TO box_size_id;
TABLE listing;

SELECT mmrel.verify('box');
DROP VIEW listing, of_size_7;
DROP TABLE box;
