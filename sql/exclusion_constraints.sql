-- Exclusion constraints on GiST, SP-GiST and hash indexes.
\pset format unaligned
\pset tuples_only on
SET default_table_access_method = mmrel;
CREATE TABLE booking (room int4range, stay int4range, guest text, cancelled boolean DEFAULT false,
  CONSTRAINT no_overlap EXCLUDE USING gist (room WITH =, stay WITH &&) WHERE (NOT cancelled));
INSERT INTO booking
  SELECT int4range(r, r + 1), int4range(d, d + 5), 'guest ' || r || '/' || d
  FROM generate_series(1, 20) r, generate_series(0, 990, 10) d;
INSERT INTO booking VALUES ('[3,4)', '[24,26)', 'late');
INSERT INTO booking VALUES ('[3,4)', '[25,30)', 'fits'), ('[3,4)', '[29,30)', 'clashes');

-- A row does not conflict with its own older versions, in place or moved.
UPDATE booking SET guest = upper(guest);
UPDATE booking SET stay = int4range(lower(stay), upper(stay) + 1);
UPDATE booking SET stay = '[0,11)' WHERE guest = 'GUEST 1/0';
UPDATE booking SET cancelled = true WHERE guest = 'GUEST 1/10';
UPDATE booking SET stay = '[0,11)' WHERE guest = 'GUEST 1/0';
UPDATE booking SET cancelled = false WHERE guest = 'GUEST 1/10';

INSERT INTO booking VALUES ('[2,3)', '[0,1)', 'a'), ('[2,3)', '[6,9)', 'b'), ('[2,3)', '[8,10)', 'c')
  ON CONFLICT ON CONSTRAINT no_overlap DO NOTHING RETURNING guest;

-- The entries of rows that have gone must not be taken for the rows that get their slots.
DELETE FROM booking WHERE room = '[5,6)';
BEGIN;
INSERT INTO booking SELECT '[30,31)', int4range(d, d + 1) FROM generate_series(1, 500) d;
ROLLBACK;
VACUUM booking;
INSERT INTO booking SELECT '[40,41)', int4range(d, d + 1) FROM generate_series(1, 3000) d;
INSERT INTO booking VALUES ('[5,6)', '[0,1000)', 'all year'), ('[30,31)', '[0,1000)', 'all year');
SELECT count(*) FROM booking;

CREATE TABLE shift (hours int4range, worker text, note text,
  EXCLUDE USING spgist (hours WITH &&) DEFERRABLE INITIALLY DEFERRED,
  EXCLUDE USING hash (worker WITH =) DEFERRABLE);
INSERT INTO shift VALUES ('[0,8)', 'Ann'), ('[8,16)', 'Bo');
UPDATE shift SET worker = CASE worker WHEN 'Ann' THEN 'Bo' ELSE 'Ann' END;
INSERT INTO shift VALUES ('[16,24)', 'Ann');

-- The row that awaits its recheck is updated in place, and the other one moves away.
BEGIN;
INSERT INTO shift VALUES ('[4,8)', 'Cy');
UPDATE shift SET note = 'once' WHERE worker = 'Cy';
UPDATE shift SET note = 'twice' WHERE worker = 'Cy';
UPDATE shift SET hours = '[0,4)' WHERE worker = 'Bo';
COMMIT;

-- Neither an update in place nor a delete that is rolled back hides a conflict.
BEGIN;
INSERT INTO shift VALUES ('[15,20)', 'Di');
UPDATE shift SET note = 'hidden' WHERE worker = 'Di';
SAVEPOINT s;
DELETE FROM shift WHERE worker = 'Ann';
ROLLBACK TO s;
COMMIT;
SELECT * FROM shift ORDER BY hours;

-- A constraint added later checks the newest versions.
CREATE TABLE plot (id int, area box);
INSERT INTO plot VALUES (1, '(0,0),(2,2)'), (2, '(1,1),(3,3)');
\set VERBOSITY terse
ALTER TABLE plot ADD EXCLUDE USING gist (area WITH &&);
BEGIN;
UPDATE plot SET area = '(5,5),(6,6)' WHERE id = 2;
ALTER TABLE plot ADD EXCLUDE USING gist (area WITH &&);
INSERT INTO plot VALUES (3, '(2.5,2.5),(3,3)');
COMMIT;
VACUUM FULL plot;
INSERT INTO plot VALUES (4, '(5,5),(9,9)');

SELECT mmrel.verify('booking'), mmrel.verify('shift'), mmrel.verify('plot');
DROP TABLE booking, shift, plot;
