# The rows of a failed load or of a large delete give back their memory with no further statement on
# their table, on a standby too, and for a writer in another database that needs it.

use strict;
use warnings;

use MmrelLoad qw(start_standby);
use MmrelTest qw(change_settings on_both rows_match start_node twins_match);
use Test::More;

my $node = start_node(
    'leftovers',
    allows_streaming => 1,
    settings => [ 'autovacuum = off', 'max_prepared_transactions = 2', 'mmrel.memory_limit = 64MB' ]);
sub sql { return $node->safe_psql('postgres', shift) }

sql(on_both(<<~'SQL'));
    CREATE TABLE item (id int PRIMARY KEY, note text);
    CREATE TABLE tagged (id int PRIMARY KEY, tags int[]);
    CREATE INDEX ON tagged USING gin (tags);
    INSERT INTO item SELECT i, md5(i::text) FROM generate_series(1, 100) i
    SQL
my $standby = start_standby($node, 'standby');
$standby->safe_psql('postgres', 'SELECT count(*) FROM in_memory.item WHERE id > 0');

my $LOAD = 'INSERT INTO item SELECT i, md5(i::text) FROM generate_series(101, 30000) i';

sub rows_go {
    my ($table, $name, $server) = @_;
    local $Test::Builder::Level = $Test::Builder::Level + 1;
    return ok(($server // $node)->poll_query_until('postgres', <<~"SQL"), $name);
        SELECT live_rows <= 100 AND dead_rows + undo_bytes = 0 AND row_bytes < 200000
        FROM mmrel.table_usage('in_memory.$table')
        SQL
}

sql(on_both("BEGIN; $LOAD; ROLLBACK"));
rows_go('item', 'after a rollback');
$node->wait_for_catchup($standby);
rows_go('item', 'and on the standby', $standby);

sql(on_both("$LOAD; DELETE FROM item WHERE id > 100"));
rows_go('item', 'after a delete');
$node->wait_for_catchup($standby);
rows_go('item', 'and on the standby', $standby);
rows_match($standby, 'the standby');

sql("SET search_path = in_memory; BEGIN; $LOAD; PREPARE TRANSACTION 'load'");
sql(q{ROLLBACK PREPARED 'load'});
rows_go('item', 'after a prepared transaction is rolled back');

sql(on_both('BEGIN; INSERT INTO tagged SELECT i, ARRAY[i % 7] FROM generate_series(1, 20000) i; ROLLBACK'));
rows_go('tagged', 'with an on-disk index');

sql(q{BEGIN; INSERT INTO in_memory.item SELECT -i, repeat('x', 1000000) FROM generate_series(1, 5) i; ROLLBACK});
rows_go('item', 'a few rows with large values');

my $session = $node->background_psql('postgres');
$session->query_safe("SET search_path = in_memory; BEGIN; SAVEPOINT s; $LOAD; ROLLBACK TO s");
rows_go('item', 'after a rollback to a savepoint, in a transaction that goes on');
$session->query_safe('COMMIT');

sql(on_both($LOAD));
$session->query_safe('BEGIN ISOLATION LEVEL REPEATABLE READ; SELECT 1');
sql(on_both('DELETE FROM item WHERE id > 100'));
is($session->query_safe('SELECT count(*) FROM item'), 30_000, 'an old snapshot keeps its rows');
$session->quit;
rows_go('item', 'until it ends');
twins_match($node, 'at the end');
$standby->stop;

# Without the recovery processor, only the writer that needs the memory can have it reclaimed.
change_settings($node, recovery_processor => 'off', memory_limit => '16MB', eviction => 'off');
sql('CREATE DATABASE other');
$node->safe_psql('other', 'CREATE EXTENSION mmrel; CREATE TABLE other (id int PRIMARY KEY) USING mmrel');
my (undef, undef, $error) = $node->psql('postgres',
    'INSERT INTO in_memory.item SELECT i, md5(i::text) FROM generate_series(101, 1000000) i');
like($error, qr/out of memory/, 'a load fills the memory');
is($node->safe_psql('other', 'INSERT INTO other SELECT generate_series(1, 50000); SELECT count(*) FROM other'),
    50_000, 'a writer in another database gets that memory');
is(sql(q{SELECT live_rows + dead_rows FROM mmrel.table_usage('in_memory.item')}), 100,
    'which the load has lost');

# No partition of the first table becomes empty.
sql(<<~'SQL');
    CREATE TABLE first (id int, note text) USING mmrel;
    CREATE TABLE second (LIKE first) USING mmrel;
    INSERT INTO first SELECT i, lpad('', 1000) FROM generate_series(1, 9000) i;
    DELETE FROM first WHERE id % 4 <> 0
    SQL
is(sql(q{INSERT INTO second SELECT i, lpad('', 1000) FROM generate_series(1, 6000) i; SELECT count(*) FROM second}),
    6000, 'a writer that finds memory full squeezes the other tables');

# Some partitions are squeezed, to several sizes, and the others keep their free slots.
sql(<<~'SQL');
    DROP TABLE first, second;
    CREATE TABLE full_up (id int, note text) USING mmrel;
    DO $$ BEGIN
      FOR step IN 0 .. 9999 LOOP
        BEGIN
          INSERT INTO full_up SELECT i, lpad('', 80) FROM generate_series(step * 100, step * 100 + 99) i;
        EXCEPTION WHEN out_of_memory THEN EXIT;
        END;
      END LOOP;
    END $$;
    CREATE TABLE gone USING heap AS SELECT * FROM full_up WHERE abs(hashint4(id) % 100) < 29;
    DELETE FROM full_up WHERE id IN (SELECT id FROM gone);
    VACUUM full_up
    SQL
(undef, undef, $error) = $node->psql('postgres',
    'INSERT INTO full_up SELECT * FROM gone LIMIT (SELECT count(*) * 0.9 FROM gone)');
unlike($error, qr/ERROR/, 'a full table has room again for nearly as many rows as it has lost');

$node->stop;
done_testing();
