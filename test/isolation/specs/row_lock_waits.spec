# Updates and deletes wait for the row locks that conflict with them, and for no others.

setup {
  CREATE TABLE t (id int PRIMARY KEY, rank int, n int) USING mmrel;
  CREATE INDEX ON t (rank);
  INSERT INTO t VALUES (1, 0, 0);
}
teardown { DROP TABLE t; }

session locker
setup { BEGIN; }
step key_share { DO 'BEGIN PERFORM FROM t FOR KEY SHARE; END'; }
step share { DO 'BEGIN PERFORM FROM t FOR SHARE; END'; }
step no_key_update { DO 'BEGIN PERFORM FROM t FOR NO KEY UPDATE; END'; }
step for_update { DO 'BEGIN PERFORM FROM t FOR UPDATE; END'; }
step own_update { UPDATE t SET n = n + 1; }
step commit { COMMIT; }

session other_locker
step also_share { BEGIN; DO 'BEGIN PERFORM FROM t FOR SHARE; END'; }
step also_commit { COMMIT; }

session writer
step update { UPDATE t SET n = n + 1; }
step update_indexed { UPDATE t SET rank = rank + 1; }
step assign_same_key { UPDATE t SET id = id; }
step update_key { UPDATE t SET id = id + 1; }
step delete { DELETE FROM t; }
step lock { SELECT * FROM t FOR UPDATE; }
step impatient { SET lock_timeout = '1ms'; UPDATE t SET n = n + 1; }

permutation key_share update update_indexed assign_same_key commit
permutation key_share update_key commit
permutation key_share delete commit
permutation share update commit
permutation share update_indexed commit
permutation share update_key commit
permutation share delete commit
permutation no_key_update update commit
permutation no_key_update update_key commit
permutation no_key_update delete commit
permutation for_update update commit
permutation for_update update_key commit
permutation for_update delete commit
permutation key_share lock commit

# A writer waits for every sharer, in whichever order they leave.
permutation share also_share update commit also_commit
permutation share also_share update also_commit commit

# A sharer that upgrades waits for the others, and goes ahead of a writer that waits for it.
permutation share also_share own_update also_commit commit
permutation share update own_update commit lock

permutation for_update impatient(*) lock commit
