-- Temporary and unlogged mmrel tables.
\pset format unaligned
\pset tuples_only on
CREATE TEMP TABLE scratch (id int PRIMARY KEY, note text) USING mmrel;
INSERT INTO scratch SELECT i, repeat('n', 100) FROM generate_series(1, 5000) i;
UPDATE scratch SET note = 'even' WHERE id % 2 = 0;
BEGIN;
DELETE FROM scratch;
ROLLBACK;
INSERT INTO scratch VALUES (10);
VACUUM ANALYZE scratch;
SELECT count(*), count(*) FILTER (WHERE note = 'even') FROM scratch;
SELECT mmrel.verify('scratch');

-- Each commit empties the table and its index in place.
CREATE TEMP TABLE per_transaction (id int PRIMARY KEY) USING mmrel ON COMMIT DELETE ROWS;
BEGIN;
INSERT INTO per_transaction VALUES (1), (2);
SELECT count(*) FROM per_transaction;
COMMIT;
SELECT count(*) FROM per_transaction;
BEGIN;
INSERT INTO per_transaction VALUES (1);
SET LOCAL enable_seqscan = off;
SELECT * FROM per_transaction WHERE id > 0;
COMMIT;

BEGIN;
CREATE TEMP TABLE fleeting USING mmrel ON COMMIT DROP AS TABLE scratch;
SELECT count(*) FROM fleeting;
COMMIT;
SELECT to_regclass('fleeting') IS NULL;
DISCARD TEMP;
SELECT count(*) FROM mmrel.tables;

CREATE UNLOGGED TABLE cache (id int PRIMARY KEY, note text) USING mmrel;
INSERT INTO cache SELECT i, 'n' || i FROM generate_series(1, 2000) i;
ALTER TABLE cache SET LOGGED;
UPDATE cache SET note = 'logged' WHERE id = 1;
ALTER TABLE cache SET UNLOGGED;
DELETE FROM cache WHERE id > 2;
INSERT INTO cache VALUES (2);
SELECT * FROM cache ORDER BY id;
TRUNCATE cache;
INSERT INTO cache VALUES (2, 'again') RETURNING *;
SELECT method FROM mmrel.indexes WHERE table_name = 'cache'::regclass;
SELECT mmrel.verify('cache');
DROP TABLE cache;
