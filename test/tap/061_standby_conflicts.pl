# A standby's query is cancelled when it would be on heap, and feedback protects it.

use strict;
use warnings;

use MmrelLoad qw(replay start_standby);
use MmrelTest qw(on_both start_node);
use Test::More;

my $primary = start_node('primary', allows_streaming => 1, settings => ['autovacuum = off']);
sub change { return $primary->safe_psql('postgres', shift) }
change(on_both(<<~'SQL'));
    CREATE TABLE item (id int PRIMARY KEY, n int);
    INSERT INTO item SELECT i, 0 FROM generate_series(1, 1000) i
    SQL
my $standby = start_standby(
    $primary, 'standby',
    'max_standby_streaming_delay = 50ms',
    'wal_receiver_status_interval = 1'
);

# Whether a transaction on the standby survives the statements, with the same answer as before.
sub survives {
    my ($schema, $statements, $awaited) = @_;
    my $query = "SELECT count(*), sum(n), sum(n) FILTER (WHERE id = 5) FROM $schema.item";
    replay($primary, $standby);
    my $reader = $standby->background_psql('postgres');
    my $answer = $reader->query_safe("BEGIN ISOLATION LEVEL REPEATABLE READ; $query");
    my $pid    = $reader->query_safe('SELECT pg_backend_pid()');
    $primary->poll_query_until('postgres', $awaited) if $awaited;
    change("SET search_path = $schema; $statements");
    replay($primary, $standby);
    my $is_alive = $standby->safe_psql('postgres',
        "SELECT count(*) FROM pg_stat_activity WHERE pid = $pid AND backend_xmin IS NOT NULL");
    is($reader->query_safe($query), $answer, "$schema: the snapshot has not changed") if $is_alive;
    $reader->{run}->kill_kill;
    return $is_alive;
}

my $HOT_ROW =
    q{DO 'BEGIN FOR i IN 1..2000 LOOP UPDATE item SET n = n + 1 WHERE id = 5; COMMIT; END LOOP; END'};
my @CLEANUPS = (
    'UPDATE item SET n = n + 1; VACUUM item',
    'DELETE FROM item WHERE id > (SELECT max(id) - 9 FROM item); VACUUM item', $HOT_ROW
);

for my $schema (qw(on_heap in_memory)) {
    change("VACUUM $schema.item");
    ok(
        survives(
            $schema, 'INSERT INTO item VALUES (2000, 1); UPDATE item SET n = 1 WHERE id = 2000'
        ),
        "$schema: changes alone"
    );
    ok(!survives($schema, $_), "$schema: a conflict with $_")
        for @CLEANUPS, 'ALTER TABLE item ADD extra int';
}
ok(
    $standby->poll_query_until(
        'postgres',
        'SELECT sum(confl_snapshot) >= 6 AND sum(confl_lock) >= 2 FROM pg_stat_database_conflicts'
    ),
    'the conflicts are counted'
);

$standby->append_conf('postgresql.conf', 'hot_standby_feedback = on');
$standby->reload;
for my $schema (qw(on_heap in_memory)) {
    ok(survives($schema, $_, 'SELECT backend_xmin IS NOT NULL FROM pg_stat_replication'),
        "$schema: feedback prevents a conflict with $_")
        for @CLEANUPS;
}

$_->stop for $standby, $primary;
done_testing();
