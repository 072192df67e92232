# A statement waits for a row, updates it in a CTE, and comes to it again. That second change is
# skipped, unless a function has changed the row in between: then it fails, as on heap.

setup {
  CREATE TABLE on_heap (id int PRIMARY KEY, n int) USING heap;
  CREATE TABLE t (id int PRIMARY KEY, n int) USING mmrel;
  INSERT INTO on_heap VALUES (1, 0);
  INSERT INTO t VALUES (1, 0);
  CREATE FUNCTION bump(target regclass) RETURNS void LANGUAGE plpgsql AS $$
  BEGIN
    EXECUTE format('UPDATE %s SET n = n + 1000', target);
  END $$;
}
teardown { DROP TABLE on_heap, t; DROP FUNCTION bump; }

session first
step hold { BEGIN; UPDATE on_heap SET n = n + 1; UPDATE t SET n = n + 1; }
step commit { COMMIT; }
step read { TABLE on_heap UNION ALL TABLE t; }

session second
step update_heap {
  WITH once AS (UPDATE on_heap SET n = n + 10 RETURNING bump('on_heap'))
  UPDATE on_heap SET n = n + 100 FROM once;
}
step update {
  WITH once AS (UPDATE t SET n = n + 10 RETURNING bump('t')) UPDATE t SET n = n + 100 FROM once;
}
step delete {
  WITH once AS (UPDATE t SET n = n + 10 RETURNING bump('t')) DELETE FROM t USING once;
}
step update_without_function {
  WITH once AS (UPDATE t SET n = n + 10 RETURNING id) UPDATE t SET n = n + 100 FROM once;
}

permutation hold update_heap commit read
permutation hold update commit read
permutation hold delete commit read
permutation hold update_without_function commit read
