-- Every kind of trigger, fired by every kind of statement.
\pset format unaligned
\pset tuples_only on
SET default_table_access_method = mmrel;
CREATE FUNCTION announce() RETURNS trigger LANGUAGE plpgsql AS $$
BEGIN
  RAISE NOTICE '% % on %: % -> %', TG_NAME, TG_OP, TG_TABLE_NAME, OLD, NEW;
  RETURN CASE WHEN TG_OP = 'DELETE' THEN OLD ELSE NEW END;
END $$;
CREATE FUNCTION list_rows() RETURNS trigger LANGUAGE plpgsql AS $$
DECLARE
  name text;
  listing text;
BEGIN
  FOREACH name IN ARRAY TG_ARGV LOOP
    EXECUTE format('SELECT string_agg(t::text, '' '' ORDER BY id) FROM %I t', name) INTO listing;
    RAISE NOTICE '% on %, %: %', TG_OP, TG_TABLE_NAME, name, listing;
  END LOOP;
  RETURN NULL;
END $$;
CREATE PROCEDURE add_transition_tables(target regclass) LANGUAGE plpgsql AS $$
BEGIN
  EXECUTE format('
    CREATE TRIGGER inserted AFTER INSERT ON %1$s REFERENCING NEW TABLE AS later
      EXECUTE FUNCTION list_rows(later);
    CREATE TRIGGER updated AFTER UPDATE ON %1$s REFERENCING OLD TABLE AS earlier NEW TABLE AS later
      EXECUTE FUNCTION list_rows(earlier, later);
    CREATE TRIGGER deleted AFTER DELETE ON %1$s REFERENCING OLD TABLE AS earlier
      EXECUTE FUNCTION list_rows(earlier)', target);
END $$;

CREATE TABLE task (id int PRIMARY KEY, state text, hours int);
CREATE TRIGGER before_statement BEFORE INSERT OR UPDATE OR DELETE OR TRUNCATE ON task
  EXECUTE FUNCTION announce();
CREATE TRIGGER before_row BEFORE INSERT OR UPDATE OR DELETE ON task
  FOR EACH ROW EXECUTE FUNCTION announce();
CREATE TRIGGER after_row AFTER INSERT OR UPDATE OR DELETE ON task
  FOR EACH ROW EXECUTE FUNCTION announce();
CREATE TRIGGER of_state AFTER UPDATE OF state ON task
  FOR EACH ROW WHEN (OLD.* IS DISTINCT FROM NEW.*) EXECUTE FUNCTION announce();
CREATE TRIGGER after_truncate AFTER TRUNCATE ON task EXECUTE FUNCTION announce();
CALL add_transition_tables('task');

COPY task FROM stdin;
1	open	1
2	open	2
\.
UPDATE task SET state = 'open' WHERE id = 1;
UPDATE task SET state = 'done', id = 3 WHERE id = 2;
UPDATE task SET hours = 0 WHERE false;
INSERT INTO task VALUES (1, 'again', 5), (4, 'new', 4)
  ON CONFLICT (id) DO UPDATE SET state = excluded.state, hours = task.hours + excluded.hours;
WITH gone AS (DELETE FROM task WHERE id = 4 RETURNING *) INSERT INTO task SELECT 5, state FROM gone;

-- Rows from before a column was added show its default, and none shows a dropped one.
ALTER TABLE task ADD owner text DEFAULT 'nobody', DROP hours;
UPDATE task SET owner = 'Ann' WHERE id = 1;
DELETE FROM task WHERE id = 3;

ALTER TABLE task DISABLE TRIGGER USER, ENABLE REPLICA TRIGGER after_row;
DELETE FROM task WHERE id = 5;
SET session_replication_role = replica;
UPDATE task SET state = 'replayed';
RESET session_replication_role;
ALTER TABLE task ENABLE TRIGGER USER;
TRUNCATE task;
ALTER TABLE task DISABLE TRIGGER USER;

-- This trigger compares the bytes of the two versions.
INSERT INTO task VALUES (1, 'open', NULL), (2, repeat('long ', 300), 'Bo');
CREATE TRIGGER skip_same BEFORE UPDATE ON task
  FOR EACH ROW EXECUTE FUNCTION suppress_redundant_updates_trigger();
UPDATE task SET state = state || '' RETURNING id;
UPDATE task SET owner = 'Bo' RETURNING id;

CREATE VIEW open_task AS SELECT id, upper(owner) AS owner FROM task WHERE state = 'open';
CREATE FUNCTION close_task() RETURNS trigger LANGUAGE plpgsql AS $$
BEGIN
  UPDATE task SET state = 'closed' WHERE id = OLD.id;
  RETURN OLD;
END $$;
CREATE TRIGGER close_task INSTEAD OF DELETE ON open_task FOR EACH ROW EXECUTE FUNCTION close_task();
DELETE FROM open_task RETURNING *;
SELECT * FROM task WHERE id = 1;

-- Cascades, also within one table, gather their rows in transition tables.
CREATE TABLE step (id int PRIMARY KEY, task int REFERENCES task ON UPDATE CASCADE ON DELETE CASCADE,
                   after int REFERENCES step ON DELETE SET NULL);
INSERT INTO step VALUES (1, 1, NULL), (2, 1, 1), (3, 2, 2);
CALL add_transition_tables('step');
UPDATE task SET id = id + 10;
DELETE FROM task WHERE id = 11;

-- Rows move between partitions of both methods, whose columns are in different orders.
CREATE TABLE queue (id int, stage int, note text) PARTITION BY LIST (stage);
CREATE TABLE queue_1 PARTITION OF queue FOR VALUES IN (1);
CREATE TABLE queue_2 PARTITION OF queue FOR VALUES IN (2) USING heap;
CREATE TABLE queue_3 (note text, gone int, stage int, id int);
ALTER TABLE queue_3 DROP gone;
ALTER TABLE queue ATTACH PARTITION queue_3 FOR VALUES IN (3);
CALL add_transition_tables('queue');
INSERT INTO queue VALUES (1, 1, 'one'), (2, 2, 'two'), (3, 3, 'three');
CREATE TRIGGER before_row BEFORE INSERT OR UPDATE OR DELETE ON queue
  FOR EACH ROW EXECUTE FUNCTION announce();
CREATE TRIGGER after_row AFTER INSERT OR UPDATE OR DELETE ON queue
  FOR EACH ROW EXECUTE FUNCTION announce();
UPDATE queue SET stage = stage % 3 + 1;
UPDATE queue SET note = upper(note);
DELETE FROM queue;

-- Rules turn one statement into several.
CREATE TABLE history (id int, was text);
CREATE RULE keep AS ON UPDATE TO task DO ALSO INSERT INTO history VALUES (OLD.id, OLD.owner);
UPDATE task SET owner = 'Cy';
TABLE history;

SELECT mmrel.verify('task'), mmrel.verify('step'), mmrel.verify('queue_3');
DROP VIEW open_task;
DROP TABLE task, step, queue, history;
DROP ROUTINE announce, list_rows, add_transition_tables, close_task;
