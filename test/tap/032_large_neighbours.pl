# An update of one column does not log a large neighbour again, and is recovered with it.

use strict;
use warnings;

use MmrelTest qw(crash on_both start_node twins_match);
use Test::More;

my $node = start_node(
    'neighbours',
    settings => [
        'autovacuum = off', 'mmrel.recovery_processor = off',
        'full_page_writes = off', 'max_prepared_transactions = 1'
    ]);
sub sql { return $node->safe_psql('postgres', shift) }

sql(<<~'SQL' . on_both(<<~'SQL'));
    CREATE FUNCTION noise(seed int, size int) RETURNS text LANGUAGE sql IMMUTABLE AS $$
      SELECT string_agg(md5(seed || ':' || i), '' ORDER BY i) FROM generate_series(1, size / 32) i
    $$;
    SQL
    CREATE TABLE doc (id int PRIMARY KEY, n int, tags int[], body text, annex text);
    CREATE INDEX ON doc USING gin (tags);
    INSERT INTO doc SELECT i, 0, '{}', public.noise(i, 100000), public.noise(-i, 3000)
    FROM generate_series(1, 10) i;
    CREATE TABLE crowd (id int PRIMARY KEY, body text);
    INSERT INTO crowd SELECT i, i || public.noise(0, 4000) FROM generate_series(1, 2000) i;
    CREATE TABLE mixed (id int PRIMARY KEY, body text);
    INSERT INTO mixed SELECT i, CASE WHEN i = 5 THEN public.noise(i, 100000) ELSE md5(i::text) END
    FROM generate_series(1, 2000) i
    SQL

# A writer that finds a long log sorts it, which would be counted too.
sql('SELECT mmrel.checkpoint(table_name) FROM mmrel.tables');

sub logs_less_than {
    my ($limit, $statements, $name) = @_;
    sql("SET search_path = on_heap; $statements");
    my $start = sql('SELECT pg_current_wal_insert_lsn()');
    sql("SET search_path = in_memory; $statements");
    local $Test::Builder::Level = $Test::Builder::Level + 1;
    return cmp_ok(sql("SELECT pg_current_wal_insert_lsn() - '$start'"), '<', $limit, $name);
}

my $ONE_BODY = 100_000;
my $MOVE = 'UPDATE doc SET id = id + 100;';

logs_less_than($ONE_BODY, 'UPDATE doc SET n = n + 1', 'an update in place');
logs_less_than($ONE_BODY, 'UPDATE doc SET body = body, annex = upper(annex)', 'another large column');
logs_less_than($ONE_BODY, $MOVE, 'a new key');
logs_less_than($ONE_BODY, 'UPDATE doc SET tags = tags || 1', 'a new key of an on-disk index');
logs_less_than($ONE_BODY, "BEGIN; $MOVE SAVEPOINT s; $MOVE ROLLBACK TO s; $MOVE $MOVE COMMIT",
    'several moves in one transaction');
logs_less_than($ONE_BODY,
    'INSERT INTO doc (id) SELECT id FROM doc ON CONFLICT (id) DO UPDATE SET id = -doc.id', 'an upsert');
logs_less_than($ONE_BODY, 'BEGIN;' . 'UPDATE doc SET n = n + 1 WHERE id % 100 = -1;' x 300 . 'COMMIT',
    'more versions than a row can have in place');
logs_less_than(2000 * 400, 'UPDATE crowd SET id = -id', 'every row of full partitions moves');
logs_less_than($ONE_BODY, 'UPDATE mixed SET id = -id WHERE id = 5', 'a move among small rows');
crash($node);
twins_match($node, 'recovered from the log');

# Until a sweep has passed over the on-disk index, a row can move only to a new partition.
sql(on_both('UPDATE doc SET id = id + 100 WHERE id % 2 = 0; VACUUM doc'));
logs_less_than($ONE_BODY, $MOVE, 'a move after a restart and VACUUM');

# A move takes the value that the row has then, whatever became of other versions.
sql(on_both(<<~"SQL"));
    BEGIN;
    UPDATE doc SET body = upper(body) WHERE id % 2 = 0;
    $MOVE
    SAVEPOINT s;
    UPDATE doc SET body = reverse(body);
    $MOVE
    ROLLBACK TO s;
    UPDATE doc SET id = id + 100, annex = NULL WHERE id % 3 = 0;
    UPDATE doc SET id = id + 100, annex = body, body = annex WHERE id % 4 = 0;
    COMMIT;
    BEGIN; $MOVE UPDATE doc SET body = 'undone'; ROLLBACK
    SQL
sql('VACUUM in_memory.doc; BEGIN;' . on_both($MOVE) . q{PREPARE TRANSACTION 'move'});
crash($node);
sql(q{COMMIT PREPARED 'move'});
twins_match($node, 'recovered from bins, and a prepared move');

sql(q{SELECT mmrel.checkpoint(table_name) FROM mmrel.tables;} . on_both($MOVE));
crash($node);
twins_match($node, 'recovered from images');

sql(on_both('ALTER TABLE doc ADD extra int'));
sql('VACUUM in_memory.doc');
logs_less_than($ONE_BODY, 'UPDATE doc SET n = 0', 'rows that are older than a column');
logs_less_than($ONE_BODY, $MOVE, 'and a move of those');
sql(on_both('UPDATE doc SET extra = 1 WHERE id % 2 = 0'));
crash($node);
twins_match($node, 'recovered with the added column');

$node->stop;
done_testing();
