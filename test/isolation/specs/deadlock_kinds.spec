# Each kind of wait on an mmrel table takes part in deadlock detection. The survivor waits for a heap
# row, and the victim closes the cycle on the mmrel side.

setup {
  CREATE TABLE parent (id int PRIMARY KEY, code int UNIQUE DEFERRABLE, room int, n int,
                       EXCLUDE (room WITH =)) USING mmrel;
  CREATE TABLE child (parent int REFERENCES parent) USING heap;
  CREATE TABLE on_heap (n int) USING heap;
  INSERT INTO parent VALUES (1, 1, 1, 0);
  INSERT INTO on_heap VALUES (0);
}
teardown { DROP TABLE child, parent, on_heap; }

session survivor
setup { BEGIN; SET LOCAL deadlock_timeout = '1h'; }
step s_insert { INSERT INTO parent VALUES (2, 2, 2, 0); }
step s_move { UPDATE parent SET id = 3 WHERE id = 1; }
step s_refer { INSERT INTO child VALUES (1); }
step s_heap { UPDATE on_heap SET n = n + 1; }
teardown { COMMIT; }

session victim
setup { BEGIN; SET LOCAL deadlock_timeout = '1ms'; UPDATE on_heap SET n = n + 100; }
step v_same_key { INSERT INTO parent (id) VALUES (2); }
step v_same_code { INSERT INTO parent (id, code) VALUES (9, 2); }
step v_same_room { INSERT INTO parent (id, room) VALUES (9, 2); }
step v_upsert { INSERT INTO parent (id) VALUES (2) ON CONFLICT (id) DO UPDATE SET n = 1; }
step v_refer { INSERT INTO child VALUES (1); }
step v_delete { DELETE FROM parent WHERE id = 1; }
step v_merge { MERGE INTO parent USING (VALUES (1)) v (key) ON id = key WHEN MATCHED THEN DELETE; }
step v_index { CREATE INDEX ON parent (n); }
teardown { ROLLBACK; }

permutation s_insert s_heap(v_same_key) v_same_key(*)
permutation s_insert s_heap(v_same_code) v_same_code(*)
permutation s_insert s_heap(v_same_room) v_same_room(*)
permutation s_insert s_heap(v_upsert) v_upsert(*)
permutation s_insert s_heap(v_index) v_index(*)
permutation s_move s_heap(v_refer) v_refer(*)
permutation s_move s_heap(v_merge) v_merge(*)
permutation s_refer s_heap(v_delete) v_delete(*)
