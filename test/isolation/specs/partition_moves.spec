# A writer cannot follow a row into another partition of a partitioned table, and is told so.

setup {
  CREATE TABLE t (region int, n int) PARTITION BY LIST (region);
  CREATE TABLE t1 PARTITION OF t FOR VALUES IN (1) USING mmrel;
  CREATE TABLE t2 PARTITION OF t FOR VALUES IN (2) USING mmrel;
  INSERT INTO t VALUES (1, 0);
}
teardown { DROP TABLE t; }

session first
setup { BEGIN; }
step update { UPDATE t SET n = n + 1; }
step relocate { UPDATE t SET region = 2; }
step commit { COMMIT; }
step rollback { ROLLBACK; }

session second
step add { UPDATE t SET n = n + 100 RETURNING *; }
step lock { SELECT * FROM t FOR UPDATE; }
step relocate_too { UPDATE t SET region = 2 RETURNING *; }

permutation relocate add commit
permutation update relocate lock commit
permutation relocate add rollback
permutation update relocate_too commit
