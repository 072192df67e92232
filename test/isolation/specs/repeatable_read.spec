# A REPEATABLE READ transaction keeps its versions, and may not write over newer ones.

setup {
  CREATE TABLE t (id int PRIMARY KEY, n int) USING mmrel;
  INSERT INTO t VALUES (1, 10), (2, 20);
}
teardown { SELECT mmrel.verify('t'); DROP TABLE t; }

session writer
step begin { BEGIN; }
step update { UPDATE t SET n = n + 1 WHERE id = 1; }
step move { UPDATE t SET id = 3 WHERE id = 1; }
step delete { DELETE FROM t WHERE id = 1; }
step lock { SELECT id FROM t WHERE id = 1 FOR UPDATE; }
step commit { COMMIT; }
step churn {
  DO $$ BEGIN
    FOR i IN 1..300 LOOP
      UPDATE t SET n = n + 1 WHERE id = 1;
      DELETE FROM t WHERE id = 2;
      INSERT INTO t VALUES (2, i);
      COMMIT;
    END LOOP;
  END $$;
}
step vacuum { VACUUM t; }

session reader
setup { BEGIN ISOLATION LEVEL REPEATABLE READ; }
step scan { SELECT string_agg(t::text, ' ' ORDER BY id) AS rows FROM t; }
step probe { SET LOCAL enable_seqscan = off; SELECT * FROM t WHERE id IN (1, 2, 3) ORDER BY id; }
step add { UPDATE t SET n = n + 100 WHERE id = 1; }
step remove { DELETE FROM t WHERE id = 1; }
step share { SELECT * FROM t WHERE id = 1 FOR SHARE; }
step key_share { SELECT * FROM t WHERE id = 1 FOR KEY SHARE; }
step finish { COMMIT; }

# More committed versions than there are tags, and dead slots that others would like to reuse.
permutation scan churn vacuum scan probe finish scan
permutation scan move vacuum probe finish

permutation scan update add finish
permutation scan move remove finish
permutation scan delete add finish
permutation scan update share finish
permutation begin update add commit finish

# Neither a mere lock nor, for KEY SHARE, a change of other columns is a conflict.
permutation begin lock add commit scan finish
permutation scan update key_share finish
