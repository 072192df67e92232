# When a writer aborts, those who wait for it carry on with the version that it replaced.

setup {
  CREATE TABLE t (id int PRIMARY KEY, n int, note text) USING mmrel;
  INSERT INTO t VALUES (1, 10, 'a');
}
teardown { SELECT mmrel.verify('t'); DROP TABLE t; }

session first
setup { BEGIN; }
step update { UPDATE t SET n = n + 1, note = repeat('long', 100); }
step move { UPDATE t SET id = id + 1, n = n + 1; }
step delete { DELETE FROM t; }
step savepoint { SAVEPOINT s; }
step rollback_to { ROLLBACK TO s; }
step rollback { ROLLBACK; }
step commit { COMMIT; }

session second
step begin { BEGIN; }
step begin_repeatable { BEGIN ISOLATION LEVEL REPEATABLE READ; }
step add { UPDATE t SET n = n + 100 RETURNING id, n, length(note); }
step remove { DELETE FROM t RETURNING id, n, length(note); }
step undo { ROLLBACK; }
step finish { COMMIT; }

session third
step add_more { UPDATE t SET n = n + 1000 RETURNING id, n, length(note); }

permutation update add rollback
permutation move add rollback
permutation delete add rollback
permutation update move update remove rollback
permutation update begin_repeatable add rollback finish

# Undoing a savepoint wakes the waiter, unless the outer transaction changed the row too.
permutation savepoint update add rollback_to commit
permutation update savepoint move add rollback_to commit

# A queue of writers is served in order.
permutation update begin add add_more rollback undo
