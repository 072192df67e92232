# The server's deadlock detector sees waits on mmrel rows, also in a cycle with a heap row.

setup {
  CREATE TABLE in_memory (id int PRIMARY KEY, n int) USING mmrel;
  CREATE TABLE on_heap (n int) USING heap;
  INSERT INTO in_memory VALUES (1, 0);
  INSERT INTO on_heap VALUES (0);
}
teardown { DROP TABLE in_memory, on_heap; }

# Whoever checks first is the victim, so the survivor never checks.
session survivor
setup { BEGIN; SET LOCAL deadlock_timeout = '1h'; }
step s_memory { UPDATE in_memory SET n = n + 1; }
step s_heap { UPDATE on_heap SET n = n + 1; }
step s_share { DO 'BEGIN PERFORM FROM in_memory FOR SHARE; END'; }
step s_read { SELECT in_memory.n AS in_memory, on_heap.n AS on_heap FROM in_memory, on_heap; }
teardown { COMMIT; }

session victim
setup { BEGIN; SET LOCAL deadlock_timeout = '1ms'; }
step v_memory { UPDATE in_memory SET n = n + 100; }
step v_heap { UPDATE on_heap SET n = n + 100; }
step v_share { DO 'BEGIN PERFORM FROM in_memory FOR SHARE; END'; }
teardown { ROLLBACK; }

permutation s_memory v_heap s_heap(v_memory) v_memory(*) s_read
permutation s_heap v_memory s_memory(v_heap) v_heap(*) s_read
permutation s_share v_share s_memory(v_memory) v_memory(*) s_read
