-- INSERT ... ON CONFLICT with a ttree as the arbiter.
\pset format unaligned
\pset tuples_only on
CREATE TABLE tally (word text PRIMARY KEY, code int UNIQUE, n int DEFAULT 1) USING mmrel;
INSERT INTO tally VALUES ('a', 1), ('b', 2);

INSERT INTO tally VALUES ('a', 8), ('x', 2), ('c', 3), ('c', 4) ON CONFLICT DO NOTHING RETURNING *;
INSERT INTO tally VALUES ('x', 2) ON CONFLICT (word) DO NOTHING;

-- Applications tell an insert from an update by xmax.
INSERT INTO tally VALUES ('a', 1), ('d', 4) ON CONFLICT (word) DO UPDATE SET n = tally.n + 1
  RETURNING *, xmax = 0 AS inserted;
BEGIN;
INSERT INTO tally VALUES ('e', 5) ON CONFLICT (word) DO UPDATE SET n = tally.n + 1
  RETURNING *, xmax = 0 AS inserted;
INSERT INTO tally VALUES ('e', 5) ON CONFLICT (word) DO UPDATE SET n = tally.n + 1
  RETURNING *, xmax = 0 AS inserted;
INSERT INTO tally VALUES ('e', 6) ON CONFLICT (word) DO UPDATE SET code = excluded.code
  RETURNING *, xmax = 0 AS inserted;
COMMIT;

-- One command may not reach a row twice, whether it inserted, updated or moved it.
\set VERBOSITY terse
INSERT INTO tally VALUES ('f', 10), ('f', 11) ON CONFLICT (word) DO UPDATE SET n = 0;
INSERT INTO tally VALUES ('a', 10), ('a', 11) ON CONFLICT (word) DO UPDATE SET n = 0;
INSERT INTO tally VALUES ('a', 10), ('a', 11) ON CONFLICT (word) DO UPDATE SET code = excluded.code;
\set VERBOSITY default

INSERT INTO tally VALUES ('b', 0) ON CONFLICT (word) DO UPDATE SET n = 9 WHERE tally.n > 5 RETURNING *;
INSERT INTO tally VALUES ('b', 0) ON CONFLICT ON CONSTRAINT tally_pkey DO UPDATE SET word = 'bb';
INSERT INTO tally VALUES ('bb', 0) ON CONFLICT (word) DO UPDATE SET code = 1;

-- A key that this transaction deleted is free; after ROLLBACK TO it is taken again.
BEGIN;
SAVEPOINT s;
DELETE FROM tally WHERE word = 'c';
INSERT INTO tally VALUES ('c', 30) ON CONFLICT DO NOTHING RETURNING *;
ROLLBACK TO s;
INSERT INTO tally VALUES ('c', 30) ON CONFLICT DO NOTHING RETURNING *;
COMMIT;
SELECT * FROM tally ORDER BY word;

-- A partial index on an expression as the arbiter.
CREATE TABLE login (email text, active boolean, visits int DEFAULT 1) USING mmrel;
CREATE UNIQUE INDEX ON login (lower(email)) WHERE active;
INSERT INTO login VALUES ('Ann@x', true), ('ann@x', false);
INSERT INTO login VALUES ('ANN@X', true), ('ANN@X', false)
  ON CONFLICT (lower(email)) WHERE active DO UPDATE SET visits = login.visits + 1 RETURNING *;

-- Many rows, half of them new in each round.
CREATE TABLE counter (id int PRIMARY KEY, n int) USING mmrel;
DO $$ BEGIN
  FOR round IN 0..3 LOOP
    INSERT INTO counter SELECT round * 1000 + i, 1 FROM generate_series(1, 2000) i
      ON CONFLICT (id) DO UPDATE SET n = counter.n + 1;
  END LOOP;
END $$;
SELECT n, count(*) FROM counter GROUP BY n ORDER BY n;

SELECT mmrel.verify('tally'), mmrel.verify('login'), mmrel.verify('counter');
DROP TABLE tally, login, counter;
