-- Deferrable unique and exclusion constraints. Their recheck finds the row by TID and must not take
-- another version of the same row for a conflict.
\pset format unaligned
\pset tuples_only on
CREATE TABLE seat (place int UNIQUE DEFERRABLE, guest text) USING mmrel;
INSERT INTO seat VALUES (1, 'Ann'), (2, 'Bo'), (3, 'Cy');

UPDATE seat SET place = place + 1;
UPDATE seat SET place = 6 - place;
SELECT * FROM seat ORDER BY place;
INSERT INTO seat VALUES (2, 'Di');

-- The row that awaits its recheck is updated in place, and the other one moves away.
BEGIN;
SET CONSTRAINTS ALL DEFERRED;
INSERT INTO seat VALUES (2, 'Di');
UPDATE seat SET guest = 'Dina' WHERE guest = 'Di';
UPDATE seat SET guest = 'Dinah' WHERE guest = 'Dina';
UPDATE seat SET place = 9 WHERE guest = 'Cy';
COMMIT;

-- An update in place does not hide the duplicate.
BEGIN;
SET CONSTRAINTS ALL DEFERRED;
INSERT INTO seat VALUES (2, 'Ed');
UPDATE seat SET guest = 'Eddy' WHERE guest = 'Ed';
COMMIT;

BEGIN;
SET CONSTRAINTS ALL DEFERRED;
INSERT INTO seat VALUES (3, 'Flo');
SAVEPOINT s;
DELETE FROM seat WHERE guest = 'Flo';
SET CONSTRAINTS ALL IMMEDIATE;
ROLLBACK TO s;
COMMIT;
SELECT * FROM seat ORDER BY place;

CREATE TABLE booking (room int, day int, guest text, EXCLUDE USING btree (room WITH =, day WITH =))
  USING mmrel;
SELECT method FROM mmrel.indexes WHERE table_name = 'booking'::regclass;
INSERT INTO booking VALUES (1, 1, 'Ann'), (1, 2, 'Bo'), (NULL, 1, 'Cy'), (NULL, 1, 'Di');
INSERT INTO booking VALUES (1, 2, 'Ed');
INSERT INTO booking VALUES (1, 2, 'Ed'), (2, 2, 'Flo') ON CONFLICT DO NOTHING RETURNING *;
UPDATE booking SET guest = upper(guest);
UPDATE booking SET day = 2 WHERE guest = 'ANN';
UPDATE booking SET day = 3 WHERE guest = 'ANN' RETURNING *;

-- A constraint added later checks the rows that are there, in their newest versions.
CREATE TABLE desk (place int, guest text) USING mmrel;
INSERT INTO desk VALUES (1, 'Ann'), (1, 'Bo');
\set VERBOSITY terse
ALTER TABLE desk ADD EXCLUDE (place WITH =);
\set VERBOSITY default
UPDATE desk SET place = 2 WHERE guest = 'Bo';
ALTER TABLE desk ADD EXCLUDE (place WITH =) DEFERRABLE INITIALLY DEFERRED;
BEGIN;
INSERT INTO desk VALUES (2, 'Cy');
UPDATE desk SET guest = 'Cyd' WHERE guest = 'Cy';
DELETE FROM desk WHERE guest = 'Bo';
COMMIT;
BEGIN;
INSERT INTO desk VALUES (2, 'Di');
UPDATE desk SET guest = 'Dina' WHERE guest = 'Di';
COMMIT;
SELECT * FROM desk ORDER BY place;

SELECT mmrel.verify('seat'), mmrel.verify('booking'), mmrel.verify('desk');
DROP TABLE seat, booking, desk;
