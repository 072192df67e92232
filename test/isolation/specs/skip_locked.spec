# A work queue: SKIP LOCKED passes over taken rows, and NOWAIT fails on them.

setup {
  CREATE TABLE job (id int PRIMARY KEY, state text) USING mmrel;
  INSERT INTO job SELECT i, 'new' FROM generate_series(1, 4) i;
}
teardown { DROP TABLE job; }

session one
setup { BEGIN; }
step one_takes {
  SELECT id FROM job WHERE state = 'new' ORDER BY id LIMIT 1 FOR UPDATE SKIP LOCKED;
}
step one_changes { UPDATE job SET state = 'done' WHERE id = 1; DELETE FROM job WHERE id = 2; }
step one_shares { SELECT id FROM job WHERE id < 3 ORDER BY id FOR SHARE; }
step one_commits { COMMIT; }
step one_aborts { ROLLBACK; }

session two
setup { BEGIN; }
step two_takes {
  SELECT id FROM job WHERE state = 'new' ORDER BY id LIMIT 1 FOR UPDATE SKIP LOCKED;
}
step two_shares { SELECT id FROM job ORDER BY id FOR SHARE SKIP LOCKED; }
step two_insists { SELECT id FROM job WHERE id = 1 FOR UPDATE NOWAIT; }
teardown { COMMIT; }

permutation one_takes two_takes one_aborts two_takes
permutation one_changes two_takes one_commits two_takes
permutation one_changes two_shares one_aborts two_shares
permutation one_shares two_takes two_shares one_commits
permutation one_takes two_insists one_commits
permutation one_changes two_insists one_commits
permutation one_takes one_commits two_insists
