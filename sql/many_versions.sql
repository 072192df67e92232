-- A TID has room for 128 versions of a row. Beyond that the row moves, and nobody may notice.
\pset format unaligned
\pset tuples_only on
CREATE TABLE meter (id int PRIMARY KEY, reading int, label text) USING mmrel;
CREATE TABLE step (old_reading int, new_reading int, old_label text, new_label text) USING heap;
CREATE PROCEDURE advance(times int) LANGUAGE plpgsql AS $$
BEGIN
  FOR i IN 1..times LOOP
    UPDATE meter SET reading = reading + 1, label = 'at ' || reading + 1 WHERE id = 1;
  END LOOP;
END $$;
INSERT INTO meter VALUES (1, 0, 'at 0'), (2, 0, 'idle');

-- Each cursor keeps the version it was opened on, on either side of the limit.
BEGIN;
DECLARE at_0 CURSOR FOR SELECT * FROM meter WHERE id = 1;
CALL advance(127);
DECLARE at_127 CURSOR FOR SELECT * FROM meter WHERE id = 1;
CALL advance(1);
DECLARE at_128 CURSOR FOR SELECT * FROM meter WHERE id + 0 = 1;
CALL advance(172);
FETCH ALL at_0;
FETCH ALL at_127;
FETCH ALL at_128;
SELECT * FROM meter ORDER BY id;
COMMIT;

-- Rolling back crosses the moves.
BEGIN;
CALL advance(100);
SAVEPOINT s;
CALL advance(300);
ROLLBACK TO s;
SELECT * FROM meter WHERE id = 1;
CALL advance(200);
SELECT * FROM meter WHERE id = 1;
ROLLBACK;
SELECT * FROM meter ORDER BY id;

-- A deferred trigger gets all 500 pairs of versions.
CREATE FUNCTION record_step() RETURNS trigger LANGUAGE plpgsql AS $$
BEGIN
  INSERT INTO step VALUES (OLD.reading, NEW.reading, OLD.label, NEW.label);
  RETURN NULL;
END $$;
CREATE CONSTRAINT TRIGGER record_step AFTER UPDATE ON meter DEFERRABLE INITIALLY DEFERRED
  FOR EACH ROW EXECUTE FUNCTION record_step();
CALL advance(500);
SELECT count(DISTINCT old_reading), min(old_reading), max(new_reading),
       bool_and(new_reading = old_reading + 1),
       bool_and(old_label = 'at ' || old_reading AND new_label = 'at ' || new_reading)
FROM step;

-- With a commit after each update the tags come round again.
TRUNCATE step;
DO $$ BEGIN FOR i IN 1..300 LOOP CALL advance(1); COMMIT; END LOOP; END $$;
SELECT count(DISTINCT old_reading), bool_and(new_reading = old_reading + 1) FROM step;
DROP TRIGGER record_step ON meter;

-- Such a move changes no key: it neither cascades nor conflicts with the row itself.
CREATE TABLE alarm (meter_id int REFERENCES meter ON UPDATE SET NULL) USING mmrel;
INSERT INTO alarm VALUES (1);
DO $$ BEGIN
  FOR i IN 1..300 LOOP
    INSERT INTO meter VALUES (1) ON CONFLICT (id) DO UPDATE SET reading = meter.reading + 1;
  END LOOP;
END $$;
SELECT id, reading FROM meter JOIN alarm ON meter_id = id;

SELECT mmrel.verify('meter');
DROP TABLE meter, step, alarm;
DROP ROUTINE advance, record_step;
