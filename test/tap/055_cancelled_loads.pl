# Statements that are cut short after a restart, or on a standby, do not have to start over: their
# work is kept, or a worker finishes it.

use strict;
use warnings;

use MmrelLoad qw(replay start_standby);
use MmrelTest qw(change_settings start_node);
use PostgreSQL::Test::Utils qw(slurp_file);
use Test::More;

my $primary = start_node(
    'primary',
    allows_streaming => 1,
    settings => [ 'autovacuum = off', 'max_prepared_transactions = 1', 'wal_keep_size = 1GB' ]);
sub run { return $primary->safe_psql('postgres', shift) }

# A comparison of `slow` waits while a test holds the advisory lock. So a statement can be caught
# amid a build.
run(<<~'SQL');
    CREATE FUNCTION compare(a int, b int) RETURNS int LANGUAGE plpgsql AS $$ BEGIN
        PERFORM pg_advisory_xact_lock_shared(1);
        RETURN btint4cmp(a, b);
    END $$;
    CREATE OPERATOR CLASS slow FOR TYPE int USING btree AS OPERATOR 1 <, OPERATOR 2 <=,
        OPERATOR 3 =, OPERATOR 4 >=, OPERATOR 5 >, FUNCTION 1 compare(int, int);
    CREATE TABLE small USING mmrel AS SELECT generate_series(1, 200) id;
    CREATE INDEX unsaved ON small (id slow);
    CREATE TABLE large USING mmrel AS SELECT generate_series(1, 300000) id;
    CREATE UNIQUE INDEX tree ON large (id);
    CREATE INDEX hash ON large USING hash ((-id));
    SELECT mmrel.checkpoint('large');
    ANALYZE
    SQL

sub state_of {
    my ($index, $expression) = @_;
    return "SELECT $expression FROM mmrel.indexes JOIN mmrel.orders USING (index_name)
        WHERE index_name = '$index'::regclass";
}

sub cancel_amid_comparisons {
    my ($node, $name) = @_;
    local $Test::Builder::Level = $Test::Builder::Level + 1;
    my $holder = $node->background_psql('postgres');
    $holder->query_safe('SELECT pg_advisory_lock(1)');
    my $reader = $node->background_psql('postgres', on_error_stop => 0);
    $reader->query_until(qr/begun/,
        "SET enable_seqscan = off;\n\\echo begun\nSELECT FROM small WHERE id = 7;\n");
    my $WAITING = q{FROM pg_stat_activity WHERE wait_event = 'advisory' AND backend_type =};
    ok($node->poll_query_until('postgres', "SELECT pg_cancel_backend(pid) $WAITING 'client backend'"),
        "$name: the statement is cancelled");
    ok($node->poll_query_until('postgres', "SELECT true $WAITING 'mmrel index loader'"),
        'and a worker takes over');
    $_->quit for $holder, $reader;
    return;
}

sub large_indexes_become_whole {
    my ($node, $name) = @_;
    local $Test::Builder::Level = $Test::Builder::Level + 1;
    is($node->safe_psql('postgres', 'SELECT id FROM large WHERE id = 7; SELECT id FROM large WHERE -id = -8'),
        "7\n8", "$name: saved orders answer");
    ok($node->poll_query_until('postgres', state_of($_, q{loaded AND built_from = 'saved order'})),
        "and $_ is merged with no further statement")
        for qw(tree hash);
    return;
}

my $standby = start_standby($primary, 'standby');
$primary->restart;
for my $node ($primary, $standby) {
    cancel_amid_comparisons($node, $node->name);
    ok($node->poll_query_until('postgres', state_of('unsaved', 'loaded')), 'which builds the index');
    large_indexes_become_whole($node, $node->name);
}

run('INSERT INTO small SELECT generate_series(201, 300)');
replay($primary, $standby);
cancel_amid_comparisons($standby, 'catching up');
is($standby->safe_psql('postgres', 'SET enable_seqscan = off; SELECT count(*) FROM small WHERE id > 0'),
    300, 'each row gets one entry');
$standby->stop;

# Each statement merges a stretch, while rows come and go in between.
change_settings($primary, recovery_processor => 'off');
$primary->restart;
run('SELECT count(*) FROM large');
my $statements = 0;
while (run(state_of('tree', 'loaded')) eq 'f' && ++$statements < 100) {
    run("DELETE FROM large WHERE id % 100 = $statements; VACUUM large;
        INSERT INTO large VALUES (-$statements)");
}
ok($statements > 1 && $statements < 100, "without the worker, $statements statements share a merge");
is(run(q{SELECT mmrel.verify('large')}), 't', 'and leave the right entries');
unlike(slurp_file($_->logfile), qr/damaged or out of date/, 'no order was found wanting')
    for $primary, $standby;

# A prepared transaction keeps the log from being sorted.
run(q{SELECT mmrel.checkpoint('large');
    BEGIN; UPDATE large SET id = 0 WHERE id = 99; PREPARE TRANSACTION 'p'});
$primary->restart;
is(run('SELECT id FROM large WHERE id IN (0, 99)'), 99, 'a prepared change does not show');
is(run(q{SELECT partitions_loaded < 10 FROM mmrel.recovery WHERE table_name = 'large'::regclass}),
    't', 'and loads only its own partitions');
is(run(q{COMMIT PREPARED 'p'; SELECT id FROM large WHERE id IN (0, 99)}), 0, 'until it commits');

# A restart forgets a deleted row without pruning it, and the order that is saved next lacks the row.
run('CREATE INDEX late ON large (id); VACUUM large');
my $strict = start_standby($primary, 'strict', 'max_standby_streaming_delay = 0');
replay($primary, $strict);
my $old = $strict->background_psql('postgres');
$old->query_safe('BEGIN ISOLATION LEVEL REPEATABLE READ; SELECT');
run('DELETE FROM large WHERE id = 150');
$primary->append_conf('postgresql.conf', 'mmrel.recovery_processor = on');
$primary->restart;
run(q{SELECT mmrel.load('large')});
$primary->poll_query_until('postgres', state_of('late', 'saved_entries > 0'));
replay($primary, $strict);
like(slurp_file($strict->logfile), qr/conflict with recovery/, 'a snapshot that needs it is ended');
$old->{run}->kill_kill;

$_->stop for $strict, $primary;
done_testing();
