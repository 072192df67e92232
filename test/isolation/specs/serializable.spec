# SERIALIZABLE finds write skew, however the rows were read and whichever came first.

setup {
  CREATE TABLE doctor (id int PRIMARY KEY, on_call boolean) USING mmrel;
  INSERT INTO doctor VALUES (1, true), (2, true);
}
teardown { DROP TABLE doctor; }

session a
setup {
  BEGIN ISOLATION LEVEL SERIALIZABLE; SET LOCAL enable_seqscan = off;
  SET LOCAL enable_bitmapscan = off;
}
step a_scans { SELECT count(*) FROM doctor WHERE on_call; }
step a_reads_1 { SELECT on_call FROM doctor WHERE id = 1; }
step a_reads_2 { SELECT on_call FROM doctor WHERE id = 2; }
step a_reads_gap { SELECT count(*) FROM doctor WHERE id BETWEEN 10 AND 19; }
step a_leaves { UPDATE doctor SET on_call = false WHERE id = 1; }
step a_quits { DELETE FROM doctor WHERE id = 1; }
step a_hires { INSERT INTO doctor VALUES (20, true); }
step a_commits { COMMIT; }

session b
setup {
  BEGIN ISOLATION LEVEL SERIALIZABLE; SET LOCAL enable_seqscan = off;
  SET LOCAL enable_indexscan = off;
}
step b_scans { SELECT count(*) FROM doctor WHERE on_call; }
step b_reads_1 { SELECT on_call FROM doctor WHERE id = 1; }
step b_reads_2 { SELECT on_call FROM doctor WHERE id = 2; }
step b_reads_gap { SELECT count(*) FROM doctor WHERE id BETWEEN 20 AND 29; }
step b_leaves { UPDATE doctor SET on_call = false WHERE id = 2; }
step b_quits { DELETE FROM doctor WHERE id = 2; }
step b_hires { INSERT INTO doctor VALUES (10, true); }
step b_commits { COMMIT; }

# Session a probes by index scan and session b by bitmap scan.
permutation a_scans b_scans a_leaves b_leaves a_commits b_commits
permutation a_reads_2 b_reads_1 a_leaves b_leaves a_commits b_commits
permutation a_reads_2 b_reads_1 a_quits b_quits a_commits b_commits
permutation a_leaves b_leaves a_reads_2 b_reads_1 a_commits b_commits
permutation a_quits b_quits a_scans b_scans a_commits b_commits

# Phantoms.
permutation a_scans b_scans a_hires b_hires a_commits b_commits
permutation a_reads_gap b_reads_gap a_hires b_hires a_commits b_commits
permutation a_hires b_hires a_reads_gap b_reads_gap a_commits b_commits

# No cycle, no failure.
permutation a_reads_1 b_reads_2 a_leaves b_leaves a_commits b_commits
permutation a_scans a_leaves a_commits b_scans b_leaves b_commits
