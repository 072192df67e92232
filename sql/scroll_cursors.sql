-- Scrollable and held cursors over each kind of scan, at both ends and across savepoints.
\pset format unaligned
\pset tuples_only on
SET default_table_access_method = mmrel;
CREATE TABLE page (id int PRIMARY KEY, chapter int, note text);
CREATE INDEX ON page (chapter DESC, id);
INSERT INTO page SELECT i, i / 100, 'p' || i FROM generate_series(1, 5000) i;
DELETE FROM page WHERE id BETWEEN 1000 AND 3000 OR id % 7 = 0;
VACUUM page;
DELETE FROM page WHERE id % 11 = 0;

-- Walks to and fro, past both ends, and counts the fetches that differ from a plain reading.
CREATE FUNCTION missteps(query text) RETURNS int LANGUAGE plpgsql AS $$
DECLARE
  c refcursor;
  ids int[];
  place int := 0;
  step int;
  id int;
  wrong int := 0;
BEGIN
  EXECUTE format('SELECT ARRAY(%s)', query) INTO ids;
  OPEN c SCROLL FOR EXECUTE query;
  FOR turn IN 1 .. 300 LOOP
    step := hashint4(turn) % (ARRAY[2, 5, 100, cardinality(ids) + 2])[turn % 4 + 1];
    FETCH RELATIVE step FROM c INTO id;
    place := greatest(0, least(cardinality(ids) + 1, place + step));
    wrong := wrong + (id IS DISTINCT FROM ids[place])::int;
  END LOOP;
  FETCH LAST FROM c INTO id;
  wrong := wrong + (id IS DISTINCT FROM ids[cardinality(ids)])::int;
  FETCH FIRST FROM c INTO id;
  CLOSE c;
  RETURN wrong + (id IS DISTINCT FROM ids[1])::int;
END $$;

SELECT missteps('SELECT id FROM page'), missteps('SELECT id FROM page WHERE note LIKE ''%00''');
SELECT missteps('SELECT id FROM page WHERE note = ''''');
SET enable_seqscan = off;
SET enable_bitmapscan = off;
SELECT missteps('SELECT id FROM page ' || clause) FROM unnest(ARRAY[
  'ORDER BY id', 'ORDER BY id DESC', 'WHERE id = 5', 'WHERE id = 7', 'WHERE id BETWEEN 900 AND 3100',
  'WHERE id IN (1, 2, 7, 2000, 3001, 5000) ORDER BY id',
  'WHERE chapter IN (0, 15, 31, 50) ORDER BY chapter DESC, id',
  'WHERE chapter IN (1, 9, 40) AND id > 150 ORDER BY chapter, id DESC',
  'WHERE (chapter, id) > (30, 3050) ORDER BY chapter DESC, id',
  'ORDER BY id LIMIT 200 OFFSET 700']) clause;
SELECT missteps(format('SELECT id FROM page WHERE ctid = ANY (%L)', array_agg(ctid))),
       missteps(format('SELECT id FROM page WHERE ctid > %L AND ctid <= %L', min(ctid), max(ctid)))
FROM page WHERE id BETWEEN 500 AND 3500;
RESET enable_bitmapscan;

-- A cursor keeps its place through a rollback to a savepoint, and is stored from its start at commit.
BEGIN;
DECLARE held SCROLL CURSOR WITH HOLD FOR SELECT id, note FROM page WHERE id < 7 ORDER BY id;
FETCH held;
SAVEPOINT s;
UPDATE page SET note = 'undone' WHERE id < 7;
FETCH held;
ROLLBACK TO s;
UPDATE page SET note = 'later', id = -id WHERE id < 7;
FETCH held;
COMMIT;
VACUUM FULL page;
FETCH held;
FETCH BACKWARD ALL held;
CLOSE held;

-- A loop that commits holds its cursor, while each turn's dead rows are reclaimed.
DO $$
DECLARE
  r record;
BEGIN
  FOR r IN SELECT id FROM page WHERE id < 900 ORDER BY id LOOP
    UPDATE page SET id = id + 10000 WHERE id = r.id;
    IF r.id % 3 = 0 THEN ROLLBACK; ELSE COMMIT; END IF;
  END LOOP;
END $$;
SELECT count(*), sum(id) FROM page;

-- An open cursor keeps the table from being rewritten under it.
BEGIN;
DECLARE c CURSOR FOR TABLE page;
MOVE c;
TRUNCATE page;
ROLLBACK;

SELECT mmrel.verify('page');
DROP TABLE page;
DROP FUNCTION missteps;
