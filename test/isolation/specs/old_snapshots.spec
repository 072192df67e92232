# A snapshot that is older than an index build or a rewrite still gets its own versions.

setup {
  CREATE TABLE t (id int PRIMARY KEY, n int) USING mmrel;
  INSERT INTO t VALUES (1, 10), (2, 20), (3, 30);
}
teardown { SELECT mmrel.verify('t'); DROP TABLE t; }

# The snapshot is taken without a lock on the table.
session reader
setup { SET enable_seqscan = off; }
step snapshot { BEGIN ISOLATION LEVEL REPEATABLE READ; DO 'BEGIN PERFORM FROM pg_am; END'; }
step by_id { SELECT string_agg(t::text, ' ' ORDER BY id) AS rows FROM t WHERE id > 0; }
step by_n {
  SELECT string_agg(t::text, ' ' ORDER BY id) AS rows FROM t WHERE n IN (10, 20, 30, 40);
}
step write { UPDATE t SET n = 0 WHERE id = 1; }
step finish { COMMIT; }

session writer
step change {
  UPDATE t SET n = 11 WHERE id = 1; UPDATE t SET id = 5 WHERE id = 2;
  DELETE FROM t WHERE id = 3; INSERT INTO t VALUES (4, 40);
}
step reuse_n { INSERT INTO t VALUES (6, 10), (7, 30); }
step create_index { CREATE UNIQUE INDEX t_n ON t (n); }
step reindex { REINDEX TABLE t; }
step vacuum_full { VACUUM FULL t; }
step cluster { CLUSTER t USING t_pkey; }

# Row 1 was updated in place, so the new index cannot hold both of its keys.
permutation snapshot change create_index by_n finish by_n
permutation snapshot change reuse_n create_index by_n finish by_n
permutation create_index snapshot change reindex by_id by_n finish by_n

permutation snapshot change vacuum_full by_id finish by_id
permutation create_index snapshot change cluster by_id by_n finish by_n
permutation snapshot change vacuum_full write finish
