# Under READ COMMITTED a writer waits for the one before it, and then works on the newest version:
# in the same slot after an update in place, in another after a move.

setup {
  CREATE TABLE t (id int PRIMARY KEY, n int, note text) USING mmrel;
  INSERT INTO t VALUES (1, 10, 'a'), (2, 20, 'b');
}
teardown { SELECT mmrel.verify('t'); DROP TABLE t; }

session first
setup { BEGIN; }
step update { UPDATE t SET n = n + 1 WHERE id = 1; }
step move { UPDATE t SET id = 3, n = n + 1 WHERE id = 1; }
step update_moved { UPDATE t SET n = n + 1 WHERE id = 3; }
step delete_moved { DELETE FROM t WHERE id = 3; }
step update_300_times {
  DO $$ BEGIN FOR i IN 1..300 LOOP UPDATE t SET n = n + 1 WHERE id = 1; END LOOP; END $$;
}
step delete { DELETE FROM t WHERE id = 1; }
step commit { COMMIT; }

session second
step add { UPDATE t SET n = n + 100 WHERE note = 'a' RETURNING *; }
step add_by_key { SET enable_seqscan = off; UPDATE t SET n = n + 100 WHERE id = 1 RETURNING *; }
step add_if_10 { UPDATE t SET n = n + 100 WHERE n = 10 RETURNING *; }
step add_joined {
  UPDATE t SET n = t.n + other.n FROM t other WHERE t.note = 'a' AND other.id = 2 RETURNING t.*;
}
step add_from_self {
  UPDATE t SET n = t.n + old.n FROM t old WHERE t.note = 'a' AND old.note = 'a' RETURNING t.*;
}
step remove { DELETE FROM t WHERE note = 'a' RETURNING *; }
step lock { SELECT * FROM t WHERE note = 'a' FOR UPDATE; }
step merge {
  MERGE INTO t USING (VALUES ('a')) v (note) ON t.note = v.note
  WHEN MATCHED AND n = 10 THEN DELETE WHEN MATCHED THEN UPDATE SET n = n * 2;
}
step read { SELECT * FROM t ORDER BY id; }

permutation update read add commit
permutation move read add commit
permutation update move update_moved add commit
permutation update_300_times add_by_key commit

# The newest version may no longer qualify, or be gone.
permutation update add_if_10 commit
permutation move add_by_key commit
permutation delete add commit
permutation move delete_moved add commit

# The recheck fetches the other side of a join by TID, in the version that the join first saw.
permutation update add_joined commit
permutation update add_from_self commit

permutation update remove commit read
permutation move remove commit read
permutation update lock commit
permutation move lock commit
permutation update merge commit read
