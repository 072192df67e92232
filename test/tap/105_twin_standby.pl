# A standby and its cascading standby keep the twins in memory through the twin driver's random work
# and DDL, through crashes of the primary and through failovers, while readers compare the twins
# there. SEED and ROUNDS make a longer run.

use strict;
use warnings;

use Carp qw(croak);
use IPC::Run;
use MmrelLoad               qw(replay start_standby);
use MmrelTest               qw(on_both start_node);
use MmrelTwin               qw(crash_amid twins_are_equal);
use PostgreSQL::Test::Utils qw(append_to_file slurp_file system_or_bail);
use Test::More;

my $primary = start_node(
    'first',
    allows_streaming => 1,
    settings         => [
        'max_connections = 30',
        'max_prepared_transactions = 2',
        'shared_buffers = 32MB',
        'wal_keep_size = 1GB',
        'wal_retrieve_retry_interval = 50ms',
        'max_standby_streaming_delay = 100ms',
        'max_standby_archive_delay = 100ms',
        'autovacuum = off'
    ]);
sub change { return $primary->safe_psql('postgres', shift) }

change(on_both(<<~'SQL'));
    CREATE TABLE item (id int PRIMARY KEY, visits int, note text);
    CREATE INDEX ON item ((id % 10)) WHERE id > 100;
    INSERT INTO item SELECT i, 0, '' FROM generate_series(1, 3000) i
    SQL
my $standby = start_standby($primary, 'second');
my $cascade = start_standby($standby, 'third');

# Each pair of twins is compared in one statement, and so under one snapshot: by a scan, and in the
# order of each ttree. Only logged tables can be read.
my $COMPARISON = <<~'SQL';
    SET enable_sort = off;
    SELECT format($$SELECT CASE WHEN
            (SELECT sum(hashtext(t::text)) FROM (SELECT * FROM %1$s.%3$I WHERE %4$s) t) IS NOT DISTINCT FROM
            (SELECT sum(hashtext(t::text)) FROM (SELECT * FROM %2$s.%3$I WHERE %4$s %5$s) t)
            THEN 'equal' ELSE 'DIFFERENT: %2$s.%3$I ' || %5$L END$$, heap, mmrel, relname, condition, route)
    FROM (VALUES ('on_heap', 'in_memory'), ('twin_heap', 'twin_mmrel')) twins (heap, mmrel)
    JOIN pg_class c ON relnamespace = to_regnamespace(mmrel) AND relname IN ('item', 'part'),
    LATERAL (
        SELECT 'true', '' UNION ALL
        SELECT coalesce(pg_get_expr(indpred, indrelid), 'true'), 'ORDER BY ' || pg_get_indexdef(indexrelid, 1, true)
        FROM pg_index JOIN pg_class i ON i.oid = indexrelid
        WHERE indrelid = c.oid AND i.relam = (SELECT oid FROM pg_am WHERE amname = 'ttree')
    ) routes (condition, route)
    WHERE relpersistence = 'p' \gexec
    SQL

my $LOGGED_TABLES =
    q{pg_class c JOIN pg_am a ON a.oid = relam WHERE amname = 'mmrel' AND relpersistence = 'p'};
my $TIDS = <<~"SQL";
    SELECT format('SELECT %L, sum(hashtext(ctid::text || t::text)) FROM %1\$s t', c.oid::regclass)
    FROM $LOGGED_TABLES ORDER BY c.oid \\gexec
    SQL

# DDL and conflicts with recovery make some of a reader's statements fail, and may end its session.
sub start_reader {
    my ($node) = @_;
    my ($script, $answers) = map { $node->basedir . "/$_" } qw(reader.sql answers);
    unlink $script, $answers;
    append_to_file($script, "SELECT mmrel.load(c.oid) FROM $LOGGED_TABLES;\n$COMPARISON");
    my $loop = 'while :; do psql -XAtq -d "$1" -f "$2"; sleep 0.05; done';
    my $run = IPC::Run::start([ 'sh', '-c', $loop, 'sh', $node->connstr('postgres'), $script ],
        '>', $answers, '2>', '/dev/null');
    return { run => $run, answers => $answers };
}

sub stop_reader {
    my ($reader) = @_;
    $reader->{run}->kill_kill;
    return unlike(slurp_file($reader->{answers}), qr/DIFFERENT/, 'a reader saw no difference');
}

# Even at rest the primary may sort a log, and so cancel a query.
sub ask_standby {
    my ($node, $sql) = @_;
    my ($status, $stdout, $stderr);
    do {
        ($status, $stdout, $stderr) = $node->psql('postgres', $sql);
    } while ($stderr =~ /conflict with recovery/);
    croak $stderr if $status != 0;
    return $stdout;
}

sub standbys_agree {
    my ($name) = @_;
    local $Test::Builder::Level = $Test::Builder::Level + 1;
    for my $node ($standby, $cascade) {
        replay($primary, $node);
        my $label = "$name, on the " . ($node == $standby ? 'standby' : 'cascade');
        like(ask_standby($node, $COMPARISON), qr/\Aequal(?:\nequal)+\z/, "$label: equal twins");
        is(ask_standby($node, $TIDS), change($TIDS), "$label: the primary's ctids");
    }
    return;
}

# Leaves two transactions open that are large enough to reach the standbys, one of them with more
# than 64 subtransactions. Returns their sessions.
sub begin_doomed {
    my @sessions = map { $primary->background_psql('postgres') } 1, 2;
    $sessions[0]->query_safe(
        'BEGIN;' . on_both(q{UPDATE item SET note = repeat('lost', 30) WHERE id > 700}));
    $sessions[1]->query_safe('BEGIN;' . on_both(<<~'SQL'));
        DO $$ BEGIN FOR i IN 1..700 LOOP BEGIN
            UPDATE item SET note = repeat('lost', 30) WHERE id = i;
        EXCEPTION WHEN division_by_zero THEN NULL; END; END LOOP; END $$
        SQL
    replay($primary, $cascade);
    return @sessions;
}

# The rows of the doomed transactions get a committed change to another column.
sub write_over_doomed {
    my (@sessions) = @_;
    $_->{run}->kill_kill for @sessions;
    change('BEGIN;' . on_both('UPDATE item SET visits = visits + 1 WHERE id % 7 = 0') . 'COMMIT');
    return;
}

# The old primary becomes the last of the chain. pg_rewind brings the new one's settings along.
sub rejoin {
    change('CHECKPOINT');
    system_or_bail('pg_rewind', '--no-sync', '--target-pgdata', $cascade->data_dir,
        '--source-server', $primary->connstr('postgres'));
    $cascade->append_conf('postgresql.conf', 'port = ' . $cascade->port);
    $cascade->enable_streaming($standby);
    $cascade->start;
    return;
}

sub play {
    my ($mode, $seed, $steps) = @_;
    my @readers = map { start_reader($_) } $standby, $cascade;
    twins_are_equal($primary, "$mode, seed $seed", '--mode', $mode, '--seed', $seed, '--steps', $steps);
    standbys_agree('after random work');

    # While an older transaction is open, no standby learns that the doomed ones have died.
    # PostgreSQL 18 fails an assertion if pg_rewind goes back to a checkpoint before its xid.
    change(q{BEGIN; SELECT txid_current(); PREPARE TRANSACTION 'bystander'; CHECKPOINT});
    my @doomed = begin_doomed();
    $primary->stop('immediate');
    stop_reader(shift @readers);
    ($primary, $standby, $cascade) = ($standby, $cascade, $primary);
    $primary->promote;
    write_over_doomed(@doomed);
    twins_are_equal($primary, 'on the promoted standby', '--mode', $mode, '--compare-only');
    rejoin();
    push @readers, start_reader($cascade);
    standbys_agree('after a failover');

    @doomed = begin_doomed();
    crash_amid($primary, 'equal until the crash', '--mode', $mode, '--seed', $seed + 1000);
    write_over_doomed(@doomed);

    # Standbys also keep the locks of crashed DDL, up to the first checkpoint after the bystander.
    change(q{COMMIT PREPARED 'bystander'; CHECKPOINT});
    standbys_agree('after a crash');

    change(q{SELECT mmrel.checkpoint('in_memory.item')});
    $standby->restart;
    standbys_agree('after a restart of the standby');
    stop_reader($_) for @readers;
    return;
}

my %STEPS = (rows => 800, ddl => 300, parallel => 60);
my $first = $ENV{SEED} // 1;
for my $seed ($first .. $first + ($ENV{ROUNDS} // 1) - 1) {
    play($_, $seed, $STEPS{$_}) for sort keys %STEPS;
}

for my $node ($cascade, $standby, $primary) {
    $node->stop;
    unlike(
        slurp_file($node->logfile),
        qr/dropping mmrel table|damaged|terminated by signal/,
        $node->name . ' server never lost track'
    );
}
done_testing();
