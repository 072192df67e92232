# No interleaving leaves a child without its parent, and harmless ones do not wait.

setup {
  CREATE TABLE parent (id int PRIMARY KEY, rank int, n int) USING mmrel;
  CREATE INDEX ON parent (rank);
  CREATE TABLE child (parent_id int REFERENCES parent ON UPDATE CASCADE) USING mmrel;
  INSERT INTO parent VALUES (1, 0, 0);
}
teardown { DROP TABLE child, parent; }

session children
step c_begin { BEGIN; }
step c_snapshot { BEGIN ISOLATION LEVEL REPEATABLE READ; DO 'BEGIN PERFORM FROM parent; END'; }
step c_insert { INSERT INTO child VALUES (1); }
step c_commit { COMMIT; }
step c_rollback { ROLLBACK; }
step c_read { TABLE child; }

session parents
step p_begin { BEGIN; }
step p_snapshot { BEGIN ISOLATION LEVEL REPEATABLE READ; DO 'BEGIN PERFORM FROM child; END'; }
step p_update { UPDATE parent SET n = n + 1; UPDATE parent SET rank = rank + 1; }
step p_change_key { UPDATE parent SET id = 2; }
step p_delete { DELETE FROM parent; }
step p_commit { COMMIT; }
step p_rollback { ROLLBACK; }

permutation c_begin c_insert p_delete c_commit
permutation c_begin c_insert p_delete c_rollback
permutation c_begin c_insert p_change_key c_commit c_read
permutation p_begin p_delete c_insert p_commit
permutation p_begin p_delete c_insert p_rollback
permutation p_begin p_change_key c_insert p_commit

permutation p_begin p_update c_begin c_insert p_update p_commit p_delete c_commit
permutation c_snapshot p_update c_insert c_commit

# An old snapshot may neither use a parent that is gone nor overlook a new child.
permutation c_snapshot p_delete c_insert c_rollback
permutation p_snapshot c_insert p_delete p_rollback
permutation p_snapshot c_insert p_change_key p_rollback
