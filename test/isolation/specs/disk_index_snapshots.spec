# On-disk indexes under old snapshots, concurrent writers and SERIALIZABLE.

setup {
  CREATE TABLE t (id int, tags int[], spot point, day int, n int) USING mmrel;
  INSERT INTO t VALUES (1, ARRAY[1], '(1,1)', 1, 0), (2, ARRAY[2], '(2,2)', 2, 0);
  CREATE INDEX ON t USING gist (spot);
  CREATE INDEX t_day ON t USING brin (day);
}
teardown { DROP TABLE t; }

session reader
setup { SET enable_seqscan = off; }
step repeatable { BEGIN ISOLATION LEVEL REPEATABLE READ; SELECT 1 AS snapshot; }
step serializable { BEGIN ISOLATION LEVEL SERIALIZABLE; }
step read {
  SELECT (SELECT sum(id + n) FROM t WHERE tags @> ARRAY[1]) AS gin,
         (SELECT sum(id + n) FROM t WHERE spot <@ box '(0,0),(1,1)') AS gist,
         (SELECT sum(id + n) FROM t WHERE day = 1) AS brin;
}
step change_found { UPDATE t SET n = n + 100 WHERE spot <@ box '(0,0),(1,1)' RETURNING id, n; }
step seek_gin { SELECT count(*) FROM t WHERE tags @> ARRAY[7]; }
step seek_gist { SELECT count(*) FROM t WHERE spot <@ box '(7,7),(8,8)'; }
step mark { UPDATE t SET n = 1 WHERE spot ~= '(2,2)'; }
step end { COMMIT; }

session writer
step begin { BEGIN; }
step touch { UPDATE t SET n = n + 10; }
step retag { UPDATE t SET tags = ARRAY[3 - id]; }
step move { UPDATE t SET spot = point(3 - id, 3 - id), day = day + 50; }
step replace { DELETE FROM t; INSERT INTO t VALUES (5, ARRAY[1], '(1,1)', 1, 0); }
step skew {
  BEGIN ISOLATION LEVEL SERIALIZABLE; SELECT sum(n) FROM t;
  INSERT INTO t VALUES (7, ARRAY[7], '(7,7)', 7, 0);
}
step commit { COMMIT; }
step rollback { ROLLBACK; }

session keeper
step index { CREATE INDEX ON t USING gin (tags); }
step reindex { REINDEX TABLE t; }
step vacuum { VACUUM t; }
step summarize { SELECT FROM brin_desummarize_range('t_day', 0); SELECT brin_summarize_new_values('t_day'); }

permutation index repeatable touch retag move vacuum read end read
permutation index repeatable replace vacuum reindex read end read

# The indexed column was changed in place, so the new index cannot serve the old snapshot.
permutation repeatable retag index read end read
permutation repeatable retag index reindex read end read

permutation index begin move summarize read commit read
permutation index begin move summarize rollback read
permutation index repeatable move summarize read end
permutation begin touch retag change_found commit
permutation begin move change_found commit

permutation index serializable seek_gin skew mark commit end
permutation index serializable seek_gist skew mark commit end
