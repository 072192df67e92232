-- Rolling back all or part of a transaction.
\pset format unaligned
\pset tuples_only on
CREATE TABLE entry (id int PRIMARY KEY, note text) USING mmrel;
CREATE VIEW entries AS SELECT string_agg(id || '=' || note, ' ' ORDER BY id) FROM entry;
INSERT INTO entry VALUES (1, 'a'), (2, 'b'), (3, 'c');

BEGIN;
INSERT INTO entry VALUES (4, 'd');
UPDATE entry SET note = 'A' WHERE id = 1;
UPDATE entry SET id = 20 WHERE id = 2;
DELETE FROM entry WHERE id = 3;
TABLE entries;
ROLLBACK;
TABLE entries;

BEGIN;
UPDATE entry SET note = 'a1' WHERE id = 1;
SAVEPOINT outer_point;
UPDATE entry SET note = 'a2' WHERE id = 1;
DELETE FROM entry WHERE id = 2;
SAVEPOINT inner_point;
UPDATE entry SET id = 2, note = 'a3' WHERE id = 1;
INSERT INTO entry VALUES (1, 'new');
TABLE entries;
ROLLBACK TO inner_point;
TABLE entries;
UPDATE entry SET note = 'c1' WHERE id = 3;
-- A released savepoint still goes down with its parent.
RELEASE inner_point;
ROLLBACK TO outer_point;
TABLE entries;
UPDATE entry SET note = note || '+';
COMMIT;
TABLE entries;

-- The keys of undone inserts are free, and those of undone deletes are taken.
BEGIN;
SAVEPOINT s;
INSERT INTO entry VALUES (4, 'undone');
DELETE FROM entry WHERE id = 3;
ROLLBACK TO s;
INSERT INTO entry VALUES (4, 'd');
SAVEPOINT s;
INSERT INTO entry VALUES (5, 'lost with its statement'), (3, 'duplicate');
ROLLBACK TO s;
COMMIT;
TABLE entries;

-- More subtransactions than a backend's cache of their xids holds; every third fails.
DO $$ BEGIN
  FOR i IN 101..400 LOOP
    BEGIN
      INSERT INTO entry VALUES (i, 'loop');
      UPDATE entry SET note = note || '.' WHERE id = 1;
      PERFORM 1 / (i % 3);
    EXCEPTION WHEN division_by_zero THEN NULL;
    END;
  END LOOP;
END $$;
SELECT count(*), count(*) FILTER (WHERE id % 3 = 0) FROM entry WHERE id > 100;
SELECT length(note) FROM entry WHERE id = 1;

-- Undoing must find room for the old strings, though new rows came in after they shrank.
TRUNCATE entry;
INSERT INTO entry SELECT i, repeat(md5(i::text), 6) FROM generate_series(1, 2000) i;
BEGIN;
UPDATE entry SET note = '';
INSERT INTO entry SELECT i, repeat('x', 200) FROM generate_series(2001, 4000) i;
UPDATE entry SET note = repeat('y', 500) WHERE id % 2 = 0;
ROLLBACK;
SELECT count(*), bool_and(note = repeat(md5(id::text), 6)) FROM entry;

SELECT mmrel.verify('entry');
DROP VIEW entries;
DROP TABLE entry;
