-- One key has 200,000 of an mmhash's entries, and 1,000 others have one each.
\pset format unaligned
\pset tuples_only on
SET max_parallel_workers_per_gather = 0;
CREATE TABLE event (id int, kind int) USING mmrel;
CREATE INDEX event_kind ON event USING hash (kind);
INSERT INTO event SELECT n, CASE WHEN n % 201 = 0 THEN n / 201 ELSE 0 END
FROM generate_series(1, 201000) n;

CREATE VIEW common AS SELECT count(*), sum(id) FROM event WHERE kind = 0;
CREATE VIEW rare AS
SELECT count(*), sum(id) FROM generate_series(1, 2000) n,
LATERAL (SELECT id FROM event WHERE kind = n OFFSET 0) found;
SET enable_seqscan = off;
SET enable_bitmapscan = off;
SET jit = off;
EXPLAIN (COSTS off) TABLE common UNION ALL TABLE rare;
TABLE common UNION ALL TABLE rare;
-- The duplicates do not make the directory grow.
SELECT nodes < 1000 FROM mmrel.indexes WHERE index_name = 'event_kind'::regclass;

-- A scan does not meet again the rows that it changes.
UPDATE event SET id = id + 1 WHERE kind = 0;
UPDATE event SET kind = 2000 WHERE kind = 0 AND id % 4 = 0;
TABLE common UNION ALL TABLE rare;
REINDEX INDEX event_kind;
TABLE common UNION ALL TABLE rare;
SET enable_bitmapscan = on;
SET enable_indexscan = off;
TABLE common UNION ALL TABLE rare;
RESET enable_indexscan;
SET enable_bitmapscan = off;
SELECT mmrel.verify('event');

DELETE FROM event WHERE kind IN (0, 2000);
VACUUM event;
INSERT INTO event VALUES (7, 0);
TABLE common UNION ALL TABLE rare;
SELECT mmrel.verify('event');
DROP VIEW common, rare;
DROP TABLE event;
