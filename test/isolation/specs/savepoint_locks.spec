# ROLLBACK TO gives up the row locks taken since the savepoint, and only those.

setup {
  CREATE TABLE t (id int PRIMARY KEY, n int) USING mmrel;
  INSERT INTO t VALUES (1, 0);
}
teardown { DROP TABLE t; }

session locker
setup { BEGIN; }
step key_share { DO 'BEGIN PERFORM FROM t FOR KEY SHARE; END'; }
step for_update { DO 'BEGIN PERFORM FROM t FOR UPDATE; END'; }
step own_update { UPDATE t SET n = n + 1; }
step own_move { UPDATE t SET id = 2; }
step savepoint { SAVEPOINT s; }
step rollback_to { ROLLBACK TO s; }
step release { RELEASE s; }
step commit { COMMIT; }

session writer
step update { UPDATE t SET n = n + 100; }
step delete { DELETE FROM t; }

permutation savepoint for_update update rollback_to delete commit
permutation savepoint for_update release update commit

# The weaker lock from before the savepoint remains.
permutation key_share savepoint for_update update rollback_to delete commit

# So does a lock on a row whose change is undone.
permutation for_update savepoint own_update rollback_to update commit
permutation for_update savepoint own_move rollback_to update commit
permutation for_update savepoint for_update rollback_to update commit
