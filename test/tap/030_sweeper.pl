# Dead rows that on-disk indexes name are reclaimed without VACUUM, and the sweeper blocks no DDL.

use strict;
use warnings;

use MmrelTest qw(answers_match on_both start_node twins_match);
use PostgreSQL::Test::Utils qw(slurp_file);
use Test::More;

my $node = start_node('sweeper', settings => [ 'autovacuum = off', 'deadlock_timeout = 10ms' ]);
sub sql { return $node->safe_psql('postgres', shift) }

sql(on_both(<<~'SQL'));
    CREATE TABLE item (id int PRIMARY KEY, tags int[], spot point, note text);
    CREATE INDEX ON item USING gin (tags);
    CREATE INDEX ON item USING gist (spot);
    INSERT INTO item SELECT i, ARRAY[i % 10], point(i, 0), lpad('', 500)
    FROM generate_series(1, 1000) i
    SQL

my $TURN = q{UPDATE item SET tags = ARRAY[(tags[1] + 1) % 10], spot = spot + '(0,1)';};
my $LOOKUPS = <<~'SQL';
    SET enable_seqscan = off;
    SELECT (SELECT sum(id) FROM item WHERE tags @> ARRAY[g]),
           (SELECT sum(id) FROM item WHERE spot <@ box(point(0, g), point(1000, g)))
    FROM generate_series(0, 30) g;
    SQL

# Writers find the dead rows and call the sweeper, so this one writes until the condition holds.
sub write_until {
    my ($database, $condition) = @_;
    return $node->poll_query_until($database, <<~"SQL");
        \\set QUIET on
        INSERT INTO in_memory.item (id, tags, note)
          SELECT -i, '{99}', lpad('', 500) FROM generate_series(1, 200) i;
        DELETE FROM in_memory.item WHERE id < 0;
        SELECT $condition;
        SQL
}

my $SWEPT = q{dead_rows < 900 FROM mmrel.table_usage('in_memory.item')};
for my $round (1 .. 3) {
    sql(on_both($TURN x 3));
    ok(write_until('postgres', $SWEPT), "round $round is swept");
}
cmp_ok(sql(q{SELECT row_bytes FROM mmrel.tables}), '<', 6 * 600_000, 'memory levels off');
answers_match($node, $LOOKUPS, 'the indexes are right after the sweeps');

my $temporary = <<~"SQL";
    CREATE TEMP TABLE item (LIKE in_memory.item INCLUDING INDEXES) USING mmrel;
    INSERT INTO item TABLE in_memory.item;
    @{[ $TURN x 12 ]}
    SELECT row_bytes FROM mmrel.table_usage('item')
    SQL
cmp_ok(sql($temporary), '<', 6 * 600_000, 'a temporary table is swept by its session');

# With this operator class the sweeper, and no client, needs a minute for the index's pending list.
$node->safe_psql('template1', 'CREATE DATABASE stuck TEMPLATE postgres');
$node->safe_psql('stuck', <<~'SQL');
    CREATE FUNCTION compare(int, int) RETURNS int LANGUAGE plpgsql AS $$
    BEGIN
      IF current_setting('application_name') = '' THEN PERFORM pg_sleep(0.001); END IF;
      RETURN btint4cmp($1, $2);
    END $$;
    CREATE OPERATOR CLASS sleepy FOR TYPE int[] USING gin AS
      OPERATOR 2 @> (anyarray, anyarray), STORAGE int, FUNCTION 1 compare,
      FUNCTION 2 ginarrayextract(anyarray, internal, internal), FUNCTION 3 ginqueryarrayextract,
      FUNCTION 4 ginarrayconsistent;
    CREATE INDEX ON in_memory.item USING gin ((ARRAY[id * 0]) sleepy);
    INSERT INTO in_memory.item (id) SELECT generate_series(10001, 50000);
    SQL
my $STUCK = q{EXISTS (SELECT FROM pg_stat_activity
                      WHERE backend_type = 'mmrel sweeper' AND wait_event = 'PgSleep')};

sub steps_aside {
    my ($database, $command, $last_words) = @_;
    write_until('stuck', $STUCK) or BAIL_OUT('no sweeper came');
    my $log_size = -s $node->logfile;
    $node->safe_psql($database, $command);
    local $Test::Builder::Level = $Test::Builder::Level + 1;
    return like(slurp_file($node->logfile, $log_size), $last_words, "it steps aside for $command");
}

steps_aside('stuck', $_, qr/canceling/)
    for 'ALTER TABLE in_memory.item ADD extra int', 'REINDEX INDEX in_memory.item_pkey';
is($node->safe_psql('stuck', "SET search_path = in_memory; $LOOKUPS"),
    sql("SET search_path = on_heap; $LOOKUPS"), 'the cancelled sweeps did no harm');
steps_aside('postgres', 'DROP DATABASE stuck', qr/terminating/);

# With no worker to be had, a writer that finds memory full sweeps for itself.
$node->append_conf('postgresql.conf',
    "max_worker_processes = 0\nmmrel.memory_limit = 4MB\nmmrel.eviction = off");
$node->restart;
answers_match($node, $TURN x 15 . $LOOKUPS, 'writers go on at the memory limit');
twins_match($node, 'at the end');

$node->stop;
done_testing();
