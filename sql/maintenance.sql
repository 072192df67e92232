-- ANALYZE, VACUUM, VACUUM FULL and CLUSTER.
\pset format unaligned
\pset tuples_only on
CREATE TABLE event (id int PRIMARY KEY, kind int, note text) USING mmrel
  WITH (autovacuum_enabled = off);
CREATE INDEX event_kind ON event (kind DESC, id);
CREATE VIEW estimate AS SELECT reltuples FROM pg_class WHERE oid = 'event'::regclass;
CREATE VIEW digest AS SELECT count(*), md5(string_agg(event::text, '' ORDER BY id)) FROM event;

ANALYZE event;
TABLE estimate;
INSERT INTO event SELECT i, i % 4, CASE WHEN i % 2 = 0 THEN 'note' END FROM generate_series(1, 10000) i;
DELETE FROM event WHERE id > 8000;
BEGIN;
INSERT INTO event SELECT i, 9 FROM generate_series(10001, 11000) i;
UPDATE event SET note = 'undone';
ROLLBACK;

-- The sample is the whole table, so the statistics are exact.
ANALYZE event;
TABLE estimate;
SELECT attname, null_frac, n_distinct FROM pg_stats WHERE tablename = 'event' ORDER BY attname;

-- The activity counters, which drive autovacuum, include what was rolled back.
SELECT FROM pg_stat_force_next_flush();
SELECT n_tup_ins, n_tup_upd, n_tup_del FROM pg_stat_user_tables WHERE relid = 'event'::regclass;

-- A sample smaller than the table still gives about the right count.
CREATE TABLE large USING mmrel AS SELECT i, repeat('x', 100) FROM generate_series(1, 60000) i;
SET default_statistics_target = 1;
ANALYZE large;
RESET default_statistics_target;
SELECT reltuples BETWEEN 45000 AND 75000 FROM pg_class WHERE oid = 'large'::regclass;
DROP TABLE large;

DELETE FROM event WHERE id % 8 < 2;
TABLE digest;
SELECT relfrozenxid AS frozen FROM pg_class WHERE oid = 'event'::regclass \gset
VACUUM (FREEZE) event;
TABLE estimate;
SELECT age(relfrozenxid) < age(:'frozen'::xid) FROM pg_class WHERE oid = 'event'::regclass;
TABLE digest;

SELECT pg_relation_filenode('event') AS file \gset
VACUUM FULL event;
SELECT pg_relation_filenode('event') <> :file AS new_file;
TABLE digest;

CLUSTER event USING event_kind;
TABLE digest;
SELECT array_agg(id ORDER BY ctid) = array_agg(id ORDER BY kind DESC, id) AS clustered FROM event;

-- A rewrite carries the transaction's own changes, and goes with them.
BEGIN;
UPDATE event SET note = 'changed' WHERE id < 100;
DELETE FROM event WHERE id >= 4000;
CLUSTER event USING event_pkey;
SELECT count(*), count(*) FILTER (WHERE note = 'changed') FROM event;
ROLLBACK;
TABLE digest;

-- A rewrite fills in added columns and leaves out dropped ones.
ALTER TABLE event DROP note, ADD source text DEFAULT 'unknown';
VACUUM (FULL, ANALYZE) event;
SELECT * FROM event WHERE id = 4242;
INSERT INTO event VALUES (4242);
SELECT index_name::text, method FROM mmrel.indexes WHERE table_name = 'event'::regclass ORDER BY 1;

SELECT mmrel.verify('event');
DROP VIEW estimate, digest;
DROP TABLE event;
