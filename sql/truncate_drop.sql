-- TRUNCATE and DROP take effect with their transaction, and not without it.
\pset format unaligned
\pset tuples_only on
CREATE TABLE log (id int PRIMARY KEY, note text) USING mmrel;
CREATE PROCEDURE fill(first int, last int) LANGUAGE plpgsql AS
  $$ BEGIN INSERT INTO log SELECT i, 'n' || i FROM generate_series(first, last) i; END $$;
CREATE FUNCTION contents(OUT scanned bigint, OUT indexed int8range) LANGUAGE plpgsql AS $$
BEGIN
  scanned := (SELECT count(note) FROM log);
  SET LOCAL enable_seqscan = off;
  indexed := (SELECT int8range(min(id), max(id), '[]') FROM log);
  SET LOCAL enable_seqscan = on;
END $$;
CALL fill(1, 2000);

BEGIN;
UPDATE log SET note = NULL WHERE id <= 500;
TRUNCATE log;
CALL fill(1, 10);
SELECT * FROM contents();
ROLLBACK;
SELECT * FROM contents();

-- The second TRUNCATE of a subtransaction empties the new file in place.
BEGIN;
DELETE FROM log WHERE id > 1500;
SAVEPOINT s;
TRUNCATE log;
CALL fill(1, 20);
TRUNCATE log;
CALL fill(11, 30);
SELECT * FROM contents();
SAVEPOINT t;
TRUNCATE log;
SELECT count(*) FROM log;
ROLLBACK TO t;
SELECT * FROM contents();
ROLLBACK TO s;
COMMIT;
SELECT * FROM contents();

BEGIN;
DROP TABLE log;
CREATE TABLE log (id int PRIMARY KEY, note text) USING mmrel;
CALL fill(1, 5);
SELECT * FROM contents();
ROLLBACK;
SELECT * FROM contents();

BEGIN;
CALL fill(1501, 1600);
SAVEPOINT s;
DROP TABLE log;
ROLLBACK TO s;
CALL fill(1601, 1700);
COMMIT;
SELECT * FROM contents();
SELECT mmrel.verify('log');

-- Changes that are still pending when their table goes must not trouble the commit.
BEGIN;
CALL fill(1701, 1800);
DROP TABLE log;
CREATE TABLE log (id int PRIMARY KEY, note text) USING mmrel;
CALL fill(1, 100);
TRUNCATE log;
CALL fill(51, 60);
COMMIT;
SELECT * FROM contents();

CREATE TABLE remark (log_id int REFERENCES log) USING mmrel;
INSERT INTO remark VALUES (55);
TRUNCATE log CASCADE;
SELECT (SELECT count(*) FROM log), (SELECT count(*) FROM remark);

SELECT mmrel.verify('log');
DROP TABLE log, remark;
DROP ROUTINE fill, contents;
