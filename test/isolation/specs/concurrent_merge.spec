# MERGE waits for a row's writer, and then chooses its action anew.

setup {
  CREATE TABLE t (id int PRIMARY KEY, rank int, n int) USING mmrel;
  CREATE INDEX ON t (rank);
  INSERT INTO t VALUES (1, 0, 0);
}
teardown { DROP TABLE t; }

session writer
setup { BEGIN; }
step small { UPDATE t SET n = n + 1; }
step large { UPDATE t SET n = n + 100; }
step move { UPDATE t SET rank = rank + 1; }
step rekey { UPDATE t SET id = 2; }
step delete { DELETE FROM t; }
step insert { INSERT INTO t VALUES (1, 9, 9); }
step commit { COMMIT; }
step rollback { ROLLBACK; }

session merger
step repeatable { BEGIN ISOLATION LEVEL REPEATABLE READ; }
step merge {
  MERGE INTO t USING (VALUES (1)) v (key) ON id = key
  WHEN MATCHED AND n >= 100 THEN DELETE
  WHEN MATCHED THEN UPDATE SET n = n + 10
  WHEN NOT MATCHED THEN INSERT VALUES (key, -1, -1);
}
step end { ROLLBACK; }
step read { SELECT string_agg(t::text, ' ' ORDER BY id) AS rows FROM t; }

permutation small merge commit read
permutation large merge commit read
permutation small move small move merge commit read
permutation move large merge commit read
permutation move large merge rollback read
permutation rekey merge commit read
permutation delete merge commit read
permutation delete insert merge commit read
permutation repeatable move merge commit end read
permutation repeatable delete merge commit end read
