# Shared locks in a read set block whom row locks would, and nobody else.

setup {
  CREATE TABLE parent (id int PRIMARY KEY, place int, n int) USING mmrel;
  CREATE INDEX ON parent (place);
  CREATE TABLE child (parent int REFERENCES parent) USING mmrel;
  INSERT INTO parent SELECT i, i, 0 FROM generate_series(1, 1000) i;
  CREATE VIEW counts AS
    SELECT holders, relation_locks, escalations, de_escalations, rows_de_escalated
    FROM mmrel.locks WHERE table_name = 'parent'::regclass;
}
teardown { DROP VIEW counts; DROP TABLE child, parent; }

session a
setup { BEGIN; }
step a_adopts { INSERT INTO child SELECT 1 + i % 2 FROM generate_series(1, 500) i; }
step a_adopts_many { INSERT INTO child SELECT generate_series(101, 900); }
step a_shares { SELECT id FROM parent WHERE id = 3 FOR SHARE; }
step a_saves { SAVEPOINT s; }
step a_rolls_back { ROLLBACK TO s; }
step a_locks { SELECT id FROM parent WHERE id = 1 FOR UPDATE; }
step a_commits { COMMIT; }

session b
step counts { TABLE counts; }
step untouched { SELECT undo_bytes FROM mmrel.tables WHERE table_name = 'parent'::regclass; }
step b_updates { UPDATE parent SET n = n + 1 WHERE id IN (1, 3); }
step b_moves { UPDATE parent SET place = -place WHERE id = 1; }
step b_deletes_other { DELETE FROM parent WHERE id = 1000; }
step b_locks { SELECT id FROM parent WHERE id = 1 FOR UPDATE; }
step b_skips {
  SELECT count(*) FROM (SELECT FROM parent WHERE id <= 900 FOR UPDATE SKIP LOCKED) free;
}

session c
step c_holds_row {
  BEGIN; SET LOCAL mmrel.two_level_locking = off; INSERT INTO child VALUES (1);
}
step c_commits { COMMIT; }

# Only a writer whose mode conflicts de-escalates, and it waits only for the rows that were meant.
permutation a_adopts untouched b_updates counts b_deletes_other counts b_locks a_commits counts
permutation a_shares b_updates a_commits counts
permutation a_adopts b_moves counts b_locks a_commits
permutation a_adopts a_saves a_shares a_rolls_back b_updates b_skips a_commits
permutation a_saves a_adopts a_rolls_back counts b_locks a_commits
permutation a_adopts b_deletes_other a_adopts_many counts b_skips counts a_commits
# A holder does not queue behind someone who will then wait for it.
permutation c_holds_row b_locks a_adopts a_locks c_commits a_commits
