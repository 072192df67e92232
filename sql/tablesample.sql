-- TABLESAMPLE. Which rows are drawn depends on where they are, so only the counts are checked.
\pset format unaligned
\pset tuples_only on
CREATE TABLE crowd (id int, note text) USING mmrel;
SELECT count(*) FROM crowd TABLESAMPLE SYSTEM (100);
INSERT INTO crowd SELECT i, 'old' FROM generate_series(1, 60000) i;
DELETE FROM crowd WHERE id % 3 = 0;
UPDATE crowd SET note = 'new' WHERE id % 3 = 1;
BEGIN;
UPDATE crowd SET note = 'undone';
ROLLBACK;

SELECT note, count(*) FROM crowd TABLESAMPLE SYSTEM (100) GROUP BY note ORDER BY note;
SELECT note, count(*) FROM crowd TABLESAMPLE BERNOULLI (100) GROUP BY note ORDER BY note;
SELECT count(*) FROM crowd TABLESAMPLE BERNOULLI (0);
SELECT count(*) BETWEEN 3500 AND 4500, count(*) = count(DISTINCT id)
FROM crowd TABLESAMPLE BERNOULLI (10) REPEATABLE (1);
SELECT count(*) BETWEEN 10000 AND 30000, count(*) = count(DISTINCT id)
FROM crowd TABLESAMPLE SYSTEM (50) REPEATABLE (1);

-- A seed draws the same rows again, also when the scan is restarted.
SELECT count(DISTINCT total) AS samples
FROM unnest('{7,8,7,8}'::int[]) seed,
     LATERAL (SELECT sum(id) AS total FROM crowd TABLESAMPLE BERNOULLI (5) REPEATABLE (seed)) s;

DROP TABLE crowd;
