# KEY SHARE protects a key, not a slot: it follows the row through moves that keep the key.

setup {
  CREATE TABLE t (id int PRIMARY KEY, rank int, n int) USING mmrel;
  CREATE INDEX ON t (rank);
  INSERT INTO t VALUES (1, 0, 0);
}
teardown { SELECT mmrel.verify('t'); DROP TABLE t; }

session sharer
setup { BEGIN; }
step key_share { SELECT * FROM t FOR KEY SHARE; }
step release { COMMIT; }

session mover
step begin { BEGIN; }
step update { UPDATE t SET n = n + 1; }
step move { UPDATE t SET rank = rank + 1; }
step use_up_tags { DO $$ BEGIN FOR i IN 1..300 LOOP UPDATE t SET n = n + 1; END LOOP; END $$; }
step change_key { UPDATE t SET id = 2; }
step commit { COMMIT; }
step rollback { ROLLBACK; }
step vacuum { VACUUM t; }

session deleter
step delete { DELETE FROM t; }

# The lock comes first, and the move takes it along.
permutation key_share move move vacuum delete release
permutation key_share use_up_tags delete release
permutation key_share begin move rollback delete release

# The move comes first: the lock must hold whether the move commits or not.
permutation begin move move key_share commit delete release
permutation begin move key_share rollback delete release
permutation begin update key_share commit delete release
permutation begin update key_share rollback delete release
permutation begin move key_share change_key release commit

# A key change further down the chain is waited for.
permutation begin move change_key key_share commit release
permutation begin update change_key key_share rollback release
