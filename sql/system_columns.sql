-- ctid, xmin, xmax and tableoid, as applications use them.
\pset format unaligned
\pset tuples_only on
CREATE TABLE doc (id int PRIMARY KEY, body text) USING mmrel;
INSERT INTO doc SELECT i, 'v1' FROM generate_series(1, 3000) i;
SELECT count(DISTINCT ctid), bool_and(tableoid = 'doc'::regclass), bool_and(xmax = 0) FROM doc;

-- A ctid names one version: after an update the old one finds nothing.
SELECT ctid AS first FROM doc WHERE id = 7 \gset
SELECT * FROM doc WHERE ctid = :'first';
UPDATE doc SET body = 'v2' WHERE ctid = :'first' RETURNING ctid AS second \gset
SELECT count(*) FROM doc WHERE ctid = :'first';
SELECT * FROM doc WHERE ctid = :'second';
SELECT ctid = :'second' FROM doc WHERE id = 7;
SELECT ctid = :'second' FROM doc WHERE id + 0 = 7;

BEGIN;
UPDATE doc SET body = 'v3' WHERE id = 7 RETURNING ctid AS third \gset
SELECT * FROM doc WHERE ctid IN (:'first', :'second', :'third');
ROLLBACK;
SELECT * FROM doc WHERE ctid IN (:'first', :'second', :'third');

-- TIDs that name nothing.
SELECT count(*) FROM doc WHERE ctid IN ('(0,0)', '(0,65535)', '(4000000,1)', '(4294967295,1)');

-- Deleting in batches, and removing duplicates, by ctid.
UPDATE doc SET body = 'v2' WHERE id % 2 = 0;
DELETE FROM doc WHERE ctid = ANY (ARRAY(SELECT ctid FROM doc ORDER BY id LIMIT 1000));
SELECT count(*), min(id) FROM doc;
SELECT count(*) FROM doc a JOIN doc b ON a.ctid = b.ctid AND a.id = b.id;
BEGIN;
DELETE FROM doc WHERE ctid NOT IN (SELECT min(ctid) FROM doc GROUP BY body);
SELECT body FROM doc ORDER BY body;
ROLLBACK;

-- A TID range scan agrees with a filter on the same bounds.
SELECT ctid AS low FROM doc ORDER BY ctid OFFSET 300 LIMIT 1 \gset
SELECT ctid AS high FROM doc ORDER BY ctid OFFSET 1500 LIMIT 1 \gset
SET enable_seqscan = off;
SELECT count(*) FROM doc WHERE ctid >= :'low' AND ctid < :'high';
SELECT count(*) FROM doc WHERE ctid > :'high';
SELECT count(*) FROM doc WHERE ctid <= :'low';
RESET enable_seqscan;

-- Optimistic locking: xmin changes with each committed update, and with nothing else.
SELECT xmin AS seen FROM doc WHERE id = 2000 \gset
BEGIN;
UPDATE doc SET body = 'undone' WHERE id = 2000;
SELECT xmin = pg_current_xact_id()::xid FROM doc WHERE id = 2000;
ROLLBACK;
SELECT id FROM doc WHERE id = 2000 FOR UPDATE;
VACUUM (FREEZE) doc;
UPDATE doc SET body = 'mine' WHERE id = 2000 AND xmin = :'seen' RETURNING *;
UPDATE doc SET body = 'stale' WHERE id = 2000 AND xmin = :'seen' RETURNING *;

BEGIN;
INSERT INTO doc VALUES (1, 'new') RETURNING xmin = pg_current_xact_id()::xid, xmax = 0, cmin;
INSERT INTO doc VALUES (2, 'new') RETURNING cmin;
DELETE FROM doc WHERE id = 2000 RETURNING *, xmax = pg_current_xact_id()::xid;
COMMIT;

SELECT mmrel.verify('doc');
DROP TABLE doc;
