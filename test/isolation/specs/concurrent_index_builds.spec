# CREATE, REINDEX and DROP INDEX CONCURRENTLY while rows change.

setup {
  CREATE TABLE t (id int PRIMARY KEY, n int) USING mmrel;
  INSERT INTO t VALUES (1, 10), (2, 20), (3, 30);
}
teardown { SELECT mmrel.verify('t'); DROP TABLE t; }

# The builder waits for `early` before it builds, and for `late` before it validates.
session early
step e_begin { BEGIN; UPDATE t SET n = 11 WHERE id = 1; }
step e_commit { COMMIT; }
step e_rollback { ROLLBACK; }

session late
step l_begin { BEGIN; UPDATE t SET n = 21 WHERE id = 2; }
step l_change {
  DELETE FROM t WHERE id = 3; INSERT INTO t VALUES (4, 40); UPDATE t SET n = 22 WHERE id = 2;
}
step l_duplicate { INSERT INTO t VALUES (5, 30); }
step l_commit { COMMIT; }
step l_rollback { ROLLBACK; }

session builder
setup { SET enable_seqscan = off; }
step create { CREATE UNIQUE INDEX CONCURRENTLY t_n ON t (n); }
step reindex { REINDEX INDEX CONCURRENTLY t_n; }
step drop { DROP INDEX CONCURRENTLY t_n; }
step read {
  SELECT string_agg(t::text, ' ') AS rows FROM (SELECT * FROM t WHERE n > 0 ORDER BY n) t;
}

permutation e_begin create l_begin e_commit l_change l_commit read
permutation e_begin create l_begin e_rollback l_change l_rollback read
permutation create e_begin reindex l_begin e_commit l_change l_commit read
permutation create e_begin drop l_begin e_commit l_change l_commit read

# The duplicate goes in before the index takes entries, so only validation can find it.
permutation e_begin create l_begin l_duplicate e_commit l_commit
