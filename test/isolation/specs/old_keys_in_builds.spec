# A row that was updated in place has other values for an older snapshot. An index that is built
# or rebuilt afterwards, in parallel where the server can, must not hide the row from it.

setup
{
  CREATE TABLE reading (level int, tags int[]) USING mmrel WITH (parallel_workers = 1);
  INSERT INTO reading VALUES (1, ARRAY[1]);
  CREATE INDEX reading_level ON reading USING brin (level);
}

teardown { DROP TABLE reading; }

session reader
setup { SET enable_seqscan = off; SET jit = off; BEGIN ISOLATION LEVEL REPEATABLE READ; }
step snapshot { SELECT 1 AS taken; }
step by_level { SELECT level FROM reading WHERE level = 1; }
step by_tags { SELECT tags FROM reading WHERE tags @> ARRAY[1]; }
teardown { COMMIT; }

session writer
step new_level { UPDATE reading SET level = 2; }
step new_tags { UPDATE reading SET tags = ARRAY[2]; }
step rebuild { REINDEX INDEX reading_level; }
step build { CREATE INDEX ON reading USING gin (tags); }

permutation snapshot new_level rebuild by_level
permutation snapshot new_tags build by_tags
