# ON CONFLICT on a partitioned table does what it does on heap, and touches only the partitions that
# its rows go to.

use strict;
use warnings;

use MmrelTest               qw(answers_match on_both start_node);
use PostgreSQL::Test::Utils qw(slurp_file);
use Test::More;

my $node = start_node('upserts');
$node->safe_psql('postgres', on_both(<<~'SQL'));
    CREATE TABLE hit (gone int, id int PRIMARY KEY, n int) PARTITION BY RANGE (id);
    ALTER TABLE hit DROP gone;
    CREATE TABLE low PARTITION OF hit FOR VALUES FROM (0) TO (10);
    CREATE UNIQUE INDEX ON low (n) WHERE n < 0;
    CREATE TABLE kept PARTITION OF hit FOR VALUES FROM (10) TO (20) USING heap;
    CREATE TABLE high (n int, id int NOT NULL) PARTITION BY HASH (id);
    CREATE TABLE even PARTITION OF high FOR VALUES WITH (MODULUS 2, REMAINDER 0);
    CREATE TABLE odd PARTITION OF high FOR VALUES WITH (MODULUS 2, REMAINDER 1);
    ALTER TABLE hit ATTACH PARTITION high FOR VALUES FROM (20) TO (30);
    CREATE TABLE word (word text, n int) PARTITION BY LIST (left(word, 1));
    CREATE TABLE other_words PARTITION OF word DEFAULT;
    CREATE TABLE seen (line text) USING heap;
    CREATE FUNCTION see() RETURNS trigger LANGUAGE plpgsql AS $$
    BEGIN
      INSERT INTO seen VALUES (concat_ws(' ', TG_WHEN, TG_OP, TG_TABLE_NAME, NEW));
      INSERT INTO word VALUES (TG_TABLE_NAME, 1) ON CONFLICT DO NOTHING;
      RETURN NEW;
    END $$;
    CREATE TRIGGER early BEFORE INSERT OR UPDATE ON hit FOR EACH ROW EXECUTE FUNCTION see();
    CREATE TRIGGER late AFTER INSERT OR UPDATE ON hit FOR EACH ROW EXECUTE FUNCTION see()
    SQL
$node->safe_psql('postgres', <<~'SQL');
    CREATE UNIQUE INDEX ON on_heap.other_words (word);
    CREATE UNIQUE INDEX ON in_memory.other_words USING hash (word);
    SQL

my $ADD = 'ON CONFLICT (id) DO UPDATE SET n = hit.n + excluded.n';
answers_match($node, <<~"SQL", 'rows go to every kind of partition');
    INSERT INTO hit SELECT i, 1 FROM generate_series(0, 29, 2) i $ADD RETURNING *;
    INSERT INTO hit SELECT i, 10 FROM generate_series(0, 29, 3) i ORDER BY -i $ADD RETURNING *;
    INSERT INTO hit VALUES (1, -1), (5, -1), (21, -1), (24, -1) ON CONFLICT DO NOTHING RETURNING *;
    INSERT INTO high VALUES (7, 24), (7, 25) ON CONFLICT (id) DO UPDATE SET n = 0 RETURNING *;
    WITH unread AS (INSERT INTO hit VALUES (0, 100) $ADD),
         part AS (INSERT INTO hit VALUES (2, 100), (22, 100) $ADD RETURNING n)
    TABLE part LIMIT 1;
    EXPLAIN INSERT INTO hit VALUES (0, 1) $ADD \\g /dev/null
    EXPLAIN ANALYZE INSERT INTO hit VALUES (0, 1) $ADD \\g /dev/null
    TABLE hit ORDER BY id; TABLE seen; TABLE word ORDER BY word
    SQL
answers_match($node, <<~"SQL", 'errors');
    \\set ON_ERROR_STOP off
    INSERT INTO hit VALUES (3, 1), (30, 1) $ADD;
    \\echo :LAST_ERROR_MESSAGE
    INSERT INTO high VALUES (1, 3) ON CONFLICT DO NOTHING;
    \\echo :LAST_ERROR_MESSAGE
    INSERT INTO hit VALUES (3, 1), (3, 1) $ADD;
    \\echo :LAST_ERROR_MESSAGE
    SELECT sum(n) FROM hit
    SQL
answers_match($node, <<~"SQL", 'other partitions are not locked');
    BEGIN;
    INSERT INTO hit VALUES (4, 1) $ADD;
    SELECT DISTINCT relname FROM pg_locks JOIN pg_class c ON c.oid = relation
    WHERE relispartition AND relkind = 'r' AND pid = pg_backend_pid() ORDER BY 1;
    COMMIT
    SQL
unlike(slurp_file($node->logfile), qr/WARNING/, 'nothing is left open');

$node->stop;
done_testing();
