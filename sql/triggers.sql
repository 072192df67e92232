-- The executor refetches a trigger's OLD and NEW by TID, so a TID must name one version of a row
-- even though the row is updated in place.
\pset format unaligned
\pset tuples_only on
CREATE TABLE item (id int PRIMARY KEY, qty int, note text) USING mmrel;
CREATE FUNCTION announce() RETURNS trigger LANGUAGE plpgsql AS $$
BEGIN
  RAISE NOTICE '% %: % -> %', TG_NAME, TG_OP, OLD, NEW;
  RETURN coalesce(NEW, OLD);
END $$;

-- An update in place, one that changes the key, and one that grows a string.
CREATE TRIGGER at_once AFTER INSERT OR UPDATE OR DELETE ON item
  FOR EACH ROW EXECUTE FUNCTION announce();
INSERT INTO item VALUES (1, 10, 'a');
UPDATE item SET qty = 11;
UPDATE item SET id = 2;
UPDATE item SET note = 'a much longer note than before', qty = NULL;
DELETE FROM item;
DROP TRIGGER at_once ON item;

-- At commit no snapshot sees these versions any more.
CREATE CONSTRAINT TRIGGER at_commit AFTER INSERT OR UPDATE OR DELETE ON item
  DEFERRABLE INITIALLY DEFERRED FOR EACH ROW EXECUTE FUNCTION announce();
BEGIN;
INSERT INTO item VALUES (1, 1, 'first');
UPDATE item SET qty = 2, note = 'second';
UPDATE item SET qty = 3, note = NULL;
UPDATE item SET id = 5;
UPDATE item SET qty = 4, note = 'fourth';
DELETE FROM item;
COMMIT;

-- A version that was rolled back fires nothing, and its successor is not taken for it.
INSERT INTO item VALUES (1, 1, 'kept');
BEGIN;
UPDATE item SET qty = 2;
SAVEPOINT s;
UPDATE item SET qty = 99, note = 'undone';
ROLLBACK TO s;
UPDATE item SET qty = 3;
COMMIT;
DROP TRIGGER at_commit ON item;

-- A trigger that updates its own row: the second trigger still gets each step's versions.
CREATE FUNCTION count_up() RETURNS trigger LANGUAGE plpgsql AS $$
BEGIN
  UPDATE item SET qty = qty + 1 WHERE id = NEW.id;
  RETURN NULL;
END $$;
CREATE TRIGGER a_count_up AFTER UPDATE ON item
  FOR EACH ROW WHEN (NEW.qty < 6) EXECUTE FUNCTION count_up();
CREATE TRIGGER b_announce AFTER UPDATE ON item FOR EACH ROW EXECUTE FUNCTION announce();
UPDATE item SET qty = 4;
DROP TRIGGER a_count_up ON item;

-- A BEFORE trigger can change the key behind the statement's back, or veto the change.
CREATE FUNCTION renumber() RETURNS trigger LANGUAGE plpgsql AS $$
BEGIN
  IF NEW.qty < 0 THEN RETURN NULL; END IF;
  NEW.id := NEW.qty;
  RETURN NEW;
END $$;
CREATE TRIGGER renumber BEFORE UPDATE ON item FOR EACH ROW EXECUTE FUNCTION renumber();
UPDATE item SET qty = 70;
UPDATE item SET qty = -1;
SET enable_seqscan = off;
SELECT * FROM item WHERE id = 70;
SELECT count(*) FROM item WHERE id = 1;
RESET enable_seqscan;
DROP TRIGGER renumber ON item;
DROP TRIGGER b_announce ON item;

-- A BEFORE trigger may not change the row that its statement is about to change.
CREATE FUNCTION touch_old() RETURNS trigger LANGUAGE plpgsql AS $$
BEGIN
  UPDATE item SET qty = 0 WHERE id = OLD.id;
  RETURN OLD;
END $$;
CREATE TRIGGER touch_old BEFORE DELETE ON item FOR EACH ROW EXECUTE FUNCTION touch_old();
DELETE FROM item;
DROP TRIGGER touch_old ON item;

-- Transition tables, over enough rows to span several partitions.
TRUNCATE item;
INSERT INTO item SELECT i, i, 'n' || i FROM generate_series(1, 3000) i;
CREATE FUNCTION summarize() RETURNS trigger LANGUAGE plpgsql AS $$
BEGIN
  RAISE NOTICE 'old %, new %',
    (SELECT (count(*), sum(id), sum(qty), sum(length(note))) FROM old_rows),
    (SELECT (count(*), sum(id), sum(qty), sum(length(note))) FROM new_rows);
  RETURN NULL;
END $$;
CREATE TRIGGER summarize AFTER UPDATE ON item
  REFERENCING OLD TABLE AS old_rows NEW TABLE AS new_rows
  FOR EACH STATEMENT EXECUTE FUNCTION summarize();
UPDATE item SET qty = qty * 2;
UPDATE item SET id = -id, note = note || repeat('x', 100) WHERE id % 3 = 0;

SELECT mmrel.verify('item');
DROP TABLE item;
DROP FUNCTION announce, count_up, renumber, touch_old, summarize;
