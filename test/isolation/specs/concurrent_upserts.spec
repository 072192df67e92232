# ON CONFLICT meets a row that another transaction is inserting, changing or deleting.

setup {
  CREATE TABLE t (id int PRIMARY KEY, rank int, n int) USING mmrel;
  CREATE INDEX ON t (rank);
}
teardown { SELECT mmrel.verify('t'); DROP TABLE t; }

session first
step begin { BEGIN; }
step insert { INSERT INTO t VALUES (1, 0, 1) ON CONFLICT DO NOTHING; }
step update { UPDATE t SET n = n + 1; }
step move { UPDATE t SET rank = 1, n = n + 1; }
step change_key { UPDATE t SET id = 2; }
step delete { DELETE FROM t; }
step commit { COMMIT; }
step rollback { ROLLBACK; }

session second
step snapshot { BEGIN ISOLATION LEVEL REPEATABLE READ; DO 'BEGIN PERFORM FROM t; END'; }
step upsert {
  INSERT INTO t VALUES (1, 0, 100) ON CONFLICT (id) DO UPDATE SET n = t.n + 100
  RETURNING *, xmax = 0 AS inserted;
}
step try { INSERT INTO t VALUES (1, 0, 100) ON CONFLICT DO NOTHING RETURNING *; }
step finish { COMMIT; }

permutation begin insert upsert commit
permutation begin insert upsert rollback
permutation begin insert try commit
permutation begin insert try rollback
permutation insert begin update upsert commit
permutation insert begin update upsert rollback
permutation insert begin move upsert commit
permutation insert begin change_key upsert commit
permutation insert begin delete upsert commit

# A conflict with a version that the snapshot cannot see is a serialization failure.
permutation snapshot insert try finish
permutation insert snapshot update upsert finish
permutation insert snapshot update try finish
