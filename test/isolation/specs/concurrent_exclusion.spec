# An exclusion constraint on a GiST index waits for the writer of a conflicting row.

setup {
  CREATE TABLE t (stay int4range, n int, EXCLUDE USING gist (stay WITH &&)) USING mmrel;
  CREATE TABLE late (stay int4range, EXCLUDE USING gist (stay WITH &&) INITIALLY DEFERRED) USING mmrel;
  INSERT INTO t VALUES ('[0,10)', 0);
}
teardown { DROP TABLE t, late; }

session first
setup { BEGIN; }
step add { INSERT INTO t VALUES ('[10,20)', 0); }
step touch { UPDATE t SET n = n + 1; }
step move { UPDATE t SET stay = '[10,20)'; }
step delete { DELETE FROM t; }
step add_late { INSERT INTO late VALUES ('[0,10)'); }
step commit { COMMIT; }
step rollback { ROLLBACK; }

session second
step take_old { INSERT INTO t VALUES ('[5,6)', 9); }
step take_new { INSERT INTO t VALUES ('[15,16)', 9); }
step try_both { INSERT INTO t VALUES ('[5,6)', 9), ('[15,16)', 9) ON CONFLICT DO NOTHING; }
step take_late { INSERT INTO late VALUES ('[5,6)'); }
step read { SELECT string_agg(t::text, ' ' ORDER BY stay) AS rows FROM t; }

permutation add take_new commit read
permutation add take_new rollback read
permutation touch take_old commit read
permutation touch move take_old commit read
permutation move take_old rollback read
permutation move take_new commit read
permutation delete take_old commit read
permutation move try_both commit read
permutation move try_both rollback read
permutation add_late take_late rollback
