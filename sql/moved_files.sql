-- SET TABLESPACE gives a table a new file, which the same transaction may then truncate in place.
-- A rollback brings back the rows, and indexes that fit them.
\pset format unaligned
\pset tuples_only on
SET allow_in_place_tablespaces = on;
CREATE TABLESPACE moved_to LOCATION '';
CREATE TABLE lasting (id int PRIMARY KEY, tags int[]) USING mmrel;
CREATE INDEX ON lasting USING gin (tags);
CREATE INDEX ON lasting USING brin ((-id));
CREATE TEMP TABLE scratch (LIKE lasting INCLUDING INDEXES) USING mmrel;
INSERT INTO lasting SELECT n, ARRAY[n % 10] FROM generate_series(1, 100) n;
INSERT INTO scratch TABLE lasting;
CREATE TEMP VIEW both_tables AS TABLE lasting UNION ALL TABLE scratch;
CREATE TEMP VIEW found AS
SELECT (SELECT sum(id) FROM both_tables) AS scanned,
       (SELECT count(*) FROM both_tables WHERE id <= 20) AS by_ttree,
       (SELECT count(*) FROM both_tables WHERE tags @> '{3}') AS by_gin,
       (SELECT count(*) FROM both_tables WHERE -id < -50) AS by_brin;
SET enable_seqscan = off;
SET jit = off;
TABLE found;

BEGIN;
ALTER TABLE lasting SET TABLESPACE moved_to;
ALTER TABLE scratch SET TABLESPACE moved_to;
TRUNCATE lasting, scratch;
INSERT INTO lasting VALUES (1, '{3}');
INSERT INTO scratch VALUES (1, '{3}');
TABLE found;
ROLLBACK;
TABLE found;

BEGIN;
ALTER TABLE scratch SET TABLESPACE moved_to;
COPY scratch FROM stdin (FREEZE);
101	{3}
\.
ROLLBACK;
TABLE found;

BEGIN;
ALTER TABLE scratch SET TABLESPACE moved_to;
SAVEPOINT s;
ALTER TABLE scratch SET TABLESPACE pg_default;
TRUNCATE scratch;
ROLLBACK TO s;
TABLE found;
TRUNCATE scratch;
COMMIT;
TABLE found;
SELECT mmrel.verify('lasting'), mmrel.verify('scratch');

DROP VIEW found, both_tables;
DROP TABLE lasting, scratch;
DROP TABLESPACE moved_to;
