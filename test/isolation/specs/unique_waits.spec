# An insert waits to learn whether the key that it wants is taken.

setup {
  CREATE TABLE t (id int PRIMARY KEY, n int, late int UNIQUE INITIALLY DEFERRED, excluded int,
                  EXCLUDE (excluded WITH =)) USING mmrel;
  INSERT INTO t VALUES (1, 0);
}
teardown { SELECT mmrel.verify('t'); DROP TABLE t; }

session first
setup { BEGIN; }
step insert_2 { INSERT INTO t VALUES (2, 0, 5, 5); }
step delete_2 { DELETE FROM t WHERE id = 2; }
step delete_1 { DELETE FROM t WHERE id = 1; }
step update_1 { UPDATE t SET n = 1 WHERE id = 1; }
step move_1_to_2 { UPDATE t SET id = 2 WHERE id = 1; }
step lock_1 { DO 'BEGIN PERFORM FROM t FOR UPDATE; END'; }
step commit { COMMIT; }
step rollback { ROLLBACK; }

session second
step want_1 { INSERT INTO t VALUES (1); }
step want_2 { INSERT INTO t VALUES (2); }
step want_late { BEGIN; INSERT INTO t (id, late) VALUES (3, 5); }
step want_excluded { INSERT INTO t (id, excluded) VALUES (3, 5); }
step finish { COMMIT; }

permutation insert_2 want_2 commit
permutation insert_2 want_2 rollback
permutation insert_2 want_2 delete_2 commit
permutation delete_1 want_1 commit
permutation delete_1 want_1 rollback
permutation move_1_to_2 want_1 commit
permutation move_1_to_2 want_2 commit
permutation move_1_to_2 want_2 rollback

# An updater may yet delete the row, so it is waited for; a locker is not.
permutation update_1 want_1 delete_1 commit
permutation lock_1 want_1 commit

permutation insert_2 want_late finish commit
permutation insert_2 want_late finish rollback
permutation insert_2 want_excluded commit
permutation insert_2 want_excluded rollback
