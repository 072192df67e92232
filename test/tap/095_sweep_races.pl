# A sweep is paused between its steps, while others write, build indexes, and take steps themselves.

use strict;
use warnings;

use MmrelRaces qw(
    arm await_any_pause create_items new_items observe release session start_race_node
    stop_with_sessions
);
use MmrelTest qw(change_settings twins_match);
use Test::More;

my $node = start_race_node('sweeps');
my ($paused, $other) = map { session($node) } 1 .. 2;

# With so many rows, each phase of a sweep takes several steps.
my $ROWS = 40_000;

sub dead_rows { return observe($node, q{SELECT dead_rows FROM mmrel.table_usage('item')}) }

# Too few rows are dead for a writer to begin a sweep.
sub pause_after {
    my ($steps) = @_;
    create_items($node, $ROWS);
    $other->change('DELETE FROM item WHERE id % 20 = 0');
    $paused->pause_at('sweep-stepped', 'VACUUM item');
    $paused->pause_at('sweep-stepped') for 2 .. $steps;
    return;
}

# Each writing transaction takes a step too. These delete rows on both sides of the sweep's place,
# make nodes merge and split there, and use the freed slots.
for my $steps (1, 4, 8) {
    pause_after($steps);
    for my $round (0 .. 19) {
        my ($low, $new) = (2000 * $round, $ROWS + 200 * $round);
        $other->change("DELETE FROM item WHERE id BETWEEN $low + 1 AND $low + 150;"
                . new_items($low + 20, $low + 120) . q{;}
                . new_items($new + 1, $new + 200));
    }
    $other->reads_match("writers go on with a sweep that is paused after step $steps");
    is($paused->resume, q{}, 'and VACUUM ends');
    twins_match($node, "writers after step $steps");
}

# A cancelled VACUUM leaves its sweep to whoever comes next. The table may have other indexes by then.
my $BY_GIN = 'SELECT count(*), sum(id) FROM %s.item WHERE ARRAY[code %% 20] @> ARRAY[0]';
for my $steps (1, 4) {
    for my $change (
        'CREATE INDEX ON item (note)', 'DROP INDEX item_code', 'REINDEX TABLE item',
        'CREATE INDEX ON item USING gin ((ARRAY[code % 20]))')
    {
        my $name = "$change after step $steps";
        pause_after($steps);
        observe($node, "SELECT pg_cancel_backend($paused->{pid})");
        is($paused->resume, 'ERROR 57014', "$name: VACUUM is cancelled");
        $other->change("$change; INSERT INTO item VALUES (0, 0)");
        $other->change('DELETE FROM item WHERE id % 20 = 1');
        $other->run('VACUUM item');
        is(dead_rows(), 0, "$name: the next one leaves no dead row");
        $other->change(new_items($ROWS + 1, $ROWS + 5000));
        is($other->run(sprintf $BY_GIN, 'in_memory'), $other->run(sprintf $BY_GIN, 'on_heap'), $name);
        is($other->run(q{SELECT mmrel.verify('item')}), 't', "$name: verified");
    }
}

# An index that is being loaded holds rows that it has not entered yet, so the sweep waits for it.
create_items($node, $ROWS);
$other->run(q{SELECT mmrel.unload('item'); SELECT sum(n) FROM item});
$other->change('DELETE FROM item WHERE n + id % 20 = 0');
my $loader = session($node);
$paused->pause_at('sweep-stepped', 'VACUUM item');
$loader->pause_at('members-listed', 'SELECT count(*) FROM item WHERE code = 1');
is($paused->resume, q{}, 'VACUUM does not wait for an index that is being loaded');
is(dead_rows(), $ROWS / 20, 'and frees no slot');
is($loader->resume, 1, 'the index is loaded');
$other->run('VACUUM item');
is(dead_rows(), 0, 'then the sweep goes on');
twins_match($node, 'a load amid a sweep');

# The sweeper comes for a large table's dead rows.
create_items($node, $ROWS);
$other->change("UPDATE item SET note = lpad('', 300)");
$other->run('VACUUM FULL item');
$other->change('DELETE FROM item WHERE id % 2 = 0');
$other->run('SELECT sum(n) FROM item');
arm($node, 'rows-condemned', 0);
change_settings($node, recovery_processor => 'on');
my $sweeper = await_any_pause($node, 'rows-condemned');
is(observe($node, "SELECT backend_type FROM pg_stat_activity WHERE pid = $sweeper"),
    'mmrel sweeper', 'the sweeper erases the entries');
$other->change(new_items(2, 2) . '; DELETE FROM item WHERE id < 100');
$other->reads_match('writers do not wait for its step');
release($node, 'rows-condemned', $sweeper);
twins_match($node, 'the sweeper');

# A snapshot in another database holds the recovery processor back. Writers start a log sorter.
$node->safe_psql('postgres', 'CREATE DATABASE elsewhere TEMPLATE template0');
create_items($node, 0);
my $brake = $node->background_psql('elsewhere');
$brake->query_safe('BEGIN ISOLATION LEVEL REPEATABLE READ; SELECT 1');
my $first = 1;
for my $lock ('ROW EXCLUSIVE', 'EXCLUSIVE', 'ACCESS EXCLUSIVE') {
    $other->change(new_items($first, $first + 19_999));
    $first += 20_000;
    ok( $node->poll_query_until('postgres', <<~"SQL"), "a log is sorted all the same, under $lock locks");
        \\set QUIET on
        BEGIN; LOCK in_memory.item IN $lock MODE; UPDATE in_memory.item SET n = 0 WHERE id = 1; COMMIT;
        SELECT log_bytes < 100000 FROM mmrel.recovery_state('in_memory.item')
        SQL
}
$brake->quit;
twins_match($node, 'the log sorter');

stop_with_sessions($node);
done_testing();
