-- Cursors keep their snapshot and their place while the table changes under them.
\pset format unaligned
\pset tuples_only on
CREATE TABLE verse (id int PRIMARY KEY, note text) USING mmrel;
INSERT INTO verse SELECT i, 'old' FROM generate_series(1, 3000) i;
CREATE FUNCTION drain(c refcursor, direction text DEFAULT 'NEXT') RETURNS SETOF verse
LANGUAGE plpgsql AS $$
DECLARE
  r verse;
BEGIN
  LOOP
    IF direction = 'NEXT' THEN FETCH NEXT FROM c INTO r; ELSE FETCH PRIOR FROM c INTO r; END IF;
    EXIT WHEN NOT FOUND;
    RETURN NEXT r;
  END LOOP;
END $$;

BEGIN;
DECLARE unordered SCROLL CURSOR FOR SELECT * FROM verse;
SET LOCAL enable_sort = off;
DECLARE ordered SCROLL CURSOR FOR SELECT * FROM verse ORDER BY id;
MOVE 1000 IN unordered;
MOVE 1000 IN ordered;
UPDATE verse SET note = 'new';
UPDATE verse SET id = -id WHERE id % 3 = 0;
DELETE FROM verse WHERE id % 3 = 1;
INSERT INTO verse SELECT i, 'new' FROM generate_series(1, 6000, 3) i;
SELECT count(*), min(note), max(note) FROM drain('unordered');
SELECT count(*), sum(id), min(note) FROM drain('unordered', 'PRIOR');
FETCH 2 FROM ordered;
FETCH BACKWARD 3 FROM ordered;
SELECT count(*), min(id), max(id), min(note) FROM drain('ordered');
ROLLBACK;

-- A scan that changes direction steps back onto the same rows.
BEGIN;
DECLARE c SCROLL CURSOR FOR SELECT id FROM verse;
FETCH ABSOLUTE 1500 FROM c \gset there_
MOVE FORWARD 1200 IN c;
FETCH RELATIVE -1200 FROM c \gset back_
SELECT :there_id = :back_id;
COMMIT;

-- WHERE CURRENT OF follows the row through updates in place and through moves.
DELETE FROM verse WHERE id > 4;
BEGIN;
DECLARE c CURSOR FOR SELECT * FROM verse WHERE id + 0 = 2;
FETCH c;
UPDATE verse SET note = 'once' WHERE CURRENT OF c RETURNING *;
UPDATE verse SET note = note || ', twice' WHERE CURRENT OF c RETURNING *;
UPDATE verse SET id = 20 WHERE CURRENT OF c RETURNING *;
SAVEPOINT s;
UPDATE verse SET id = 21, note = 'undone' WHERE CURRENT OF c RETURNING *;
ROLLBACK TO s;
UPDATE verse SET note = note || ', moved' WHERE CURRENT OF c RETURNING *;
DELETE FROM verse WHERE CURRENT OF c RETURNING *;
UPDATE verse SET note = 'gone' WHERE CURRENT OF c RETURNING *;
COMMIT;

BEGIN;
SET LOCAL enable_seqscan = off;
DECLARE c CURSOR FOR SELECT * FROM verse ORDER BY id FOR UPDATE;
FETCH c;
UPDATE verse SET note = 'by another statement' WHERE id = 1;
UPDATE verse SET note = upper(note) WHERE CURRENT OF c;
FETCH c;
DELETE FROM verse WHERE CURRENT OF c;
FETCH ALL c;
COMMIT;

BEGIN;
DECLARE held CURSOR WITH HOLD FOR SELECT * FROM verse ORDER BY id;
UPDATE verse SET note = 'later';
COMMIT;
SELECT mmrel.verify('verse');
TRUNCATE verse;
FETCH ALL held;
CLOSE held;

DROP FUNCTION drain;
DROP TABLE verse;
