-- Memory is reclaimed without VACUUM.
\pset format unaligned
\pset tuples_only on
CREATE TABLE churn (id int PRIMARY KEY, n int, note text) USING mmrel WITH (autovacuum_enabled = off);

-- Runs a change 100 times, each in a transaction of its own. A table that reclaimed nothing would
-- end ten times as large as it was after ten rounds.
CREATE PROCEDURE repeat_change(change text, ending text = 'COMMIT', INOUT levels_off boolean = NULL)
LANGUAGE plpgsql AS $$
DECLARE
  early bigint;
BEGIN
  TRUNCATE churn;
  INSERT INTO churn SELECT i, 0, md5(i::text) FROM generate_series(1, 2000) i;
  COMMIT;
  FOR round IN 1..100 LOOP
    EXECUTE change USING round;
    IF ending = 'COMMIT' THEN COMMIT; ELSE ROLLBACK; END IF;
    IF round <= 10 THEN early := greatest(early, (SELECT total_bytes FROM mmrel.tables)); END IF;
  END LOOP;
  levels_off := (SELECT total_bytes FROM mmrel.tables) < 3 * early;
  PERFORM mmrel.verify('churn');
END $$;

CALL repeat_change('UPDATE churn SET n = n + 1');
CALL repeat_change('UPDATE churn SET note = repeat(chr(65 + $1 % 26), 20 + (id + $1 * 37) % 200)');
CALL repeat_change('UPDATE churn SET id = id + 2000');
CALL repeat_change('UPDATE churn SET note = lpad($1::text, 100000) WHERE id <= 3');
CALL repeat_change('WITH gone AS (DELETE FROM churn RETURNING *)
                    INSERT INTO churn SELECT id + 2000, n, note FROM gone');
CALL repeat_change('INSERT INTO churn SELECT -id, n, note FROM churn', 'ROLLBACK');
CALL repeat_change('UPDATE churn SET n = $1, note = upper(note)', 'ROLLBACK');

-- Whichever way a table's file goes, its memory goes with it.
TRUNCATE churn;
SELECT used_bytes AS at_rest FROM mmrel.memory \gset
CREATE VIEW loaded AS SELECT used_bytes > :at_rest + 2000000 FROM mmrel.memory;
CREATE VIEW released AS SELECT used_bytes < :at_rest + 500000 FROM mmrel.memory;
\set fill 'INSERT INTO churn SELECT i, 0, lpad(i::text, 200) FROM generate_series(1, 20000) i'

:fill;
TABLE loaded;
TRUNCATE churn;
TABLE released;

BEGIN;
TRUNCATE churn;
:fill;
TABLE loaded;
ROLLBACK;
TABLE released;

BEGIN;
SAVEPOINT s;
CREATE TABLE undone USING mmrel AS SELECT lpad(i::text, 200) FROM generate_series(1, 20000) i;
TABLE loaded;
ROLLBACK TO s;
COMMIT;
TABLE released;

:fill;
VACUUM FULL churn;
REINDEX TABLE churn;
TABLE loaded;
ALTER TABLE churn SET ACCESS METHOD heap;
TABLE released;

CREATE TEMP TABLE passing USING mmrel AS TABLE churn;
TABLE loaded;
DISCARD TEMP;
TABLE released;

ALTER TABLE churn SET ACCESS METHOD mmrel;
SELECT used_bytes AS unindexed FROM mmrel.memory \gset
CREATE INDEX churn_n ON churn (n, id);
SELECT used_bytes > :unindexed + 160000 FROM mmrel.memory;
DROP INDEX churn_n;
SELECT used_bytes < :unindexed + 80000 FROM mmrel.memory;
DROP TABLE churn;
TABLE released;

DROP VIEW loaded, released;
DROP PROCEDURE repeat_change;
