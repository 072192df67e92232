# The evictor beside readers, writers, searches that compare tied keys, and the recovery processor.

use strict;
use warnings;

use MmrelRaces qw(
    arm await_any_pause crash_with_sessions create_items new_items observe release session
    start_race_node stop_with_sessions
);
use MmrelTest qw(change_settings on_both twins_match);
use Test::More;

my $node = start_race_node('evicting');

# Waits until every block has been to the swap file and back.
sub let_all_move {
    for (1 .. 2) {
        for my $state ('evicted_bytes > 0', 'evicted_bytes = 0') {
            change_settings($node, debug_eviction => $state =~ />/ ? 'on' : 'off');
            MmrelRaces::await($node, "(SELECT bool_and($state) FROM mmrel.tables)");
        }
    }
    return;
}

sub pause_evictor {
    arm($node, 'block-copied', 0);
    change_settings($node, debug_eviction => 'on');
    return await_any_pause($node, 'block-copied');
}

sub let_evictor_rest {
    my ($evictor) = @_;
    change_settings($node, debug_eviction => 'off');
    release($node, 'block-copied', $evictor);
    return;
}

# The evictor pauses at the one partition, at its large values, and at each tree's blocks in turn.
create_items($node, 200);
my $session = session($node);
$session->change(q{UPDATE item SET note = repeat(note, 200) WHERE id % 20 = 0});
my $evictor = pause_evictor();
for my $step (1 .. 16) {
    $session->change(<<~"SQL");
        UPDATE item SET n = n + 1, note = reverse(note) WHERE id % 2 = $step % 2;
        UPDATE item SET grade = grade + 1 WHERE id % 20 = 0;
        DELETE FROM item WHERE id = $step;
        @{[ new_items(200 + $step, 200 + $step) ]}
        SQL
    arm($node, 'block-copied', 0);
    release($node, 'block-copied', $evictor);
    await_any_pause($node, 'block-copied');
    $session->reads_match("changes between a copy and its switch, step $step");
}
crash_with_sessions($node);
twins_match($node, 'after a crash between the two');
change_settings($node, debug_eviction => 'off');

$session = session($node);
$evictor = pause_evictor();
$session->pause_at('processor-awaited', 'DROP TABLE item');
let_evictor_rest($evictor);
is($session->resume, q{}, 'a drop waits for the move');

# Intervals have no prefix, so each comparison reads a row.
create_items($node, 3000);
observe($node, on_both(<<~'SQL'));
    ALTER TABLE item ADD span interval;
    UPDATE item SET span = id * interval '1 s', note = repeat(note, 1 + id % 50 / 49 * 200);
    CREATE UNIQUE INDEX ON item (span)
    SQL
$session->pause_at('tie-read', q{SELECT id FROM item WHERE span = '1234 s'});
let_all_move();
is($session->resume, 1234, 'a search finds a key that has moved under its comparison');

my $other = session($node);
$session->pause_at('tie-read', q{INSERT INTO item VALUES (0, 0, 0, 0, '', '0.5 s')});
let_all_move();
$other->change(q{INSERT INTO item VALUES (-1, -1, 0, 0, '', '0.5 s')});
is($session->resume, 'ERROR 23505', 'and so does a unique check');

$session->pause_at('key-checked', 'INSERT INTO item (id, code) VALUES (4000, 4000)');
$session->pause_at('key-checked');
let_all_move();
$other->change('INSERT INTO item (id, code) VALUES (4001, 4000)');
is($session->resume, 'ERROR 23505', 'a hash page moves between the check and the insertion');

my $expected = observe($node, 'SELECT md5(note) FROM on_heap.item ORDER BY code DESC, id');
$session->run('BEGIN; DECLARE c CURSOR FOR SELECT md5(note) FROM (SELECT note FROM item ORDER BY -code, id OFFSET 0) s');
my $start = $session->run('FETCH 10 c');
let_all_move();
is("$start\n" . $session->run('FETCH ALL c; COMMIT'), $expected, 'a sort keeps its rows and large values');

my $stray = 'FROM item WHERE id % 50 = 49 OR note > chr(1)';
$expected = observe($node, 'SELECT md5(note) ' . $stray =~ s/item/on_heap.item/r . ' ORDER BY 1');
$session->run("BEGIN; DECLARE c CURSOR FOR SELECT md5(note) FROM (SELECT note $stray OFFSET 0) s");
$start = $session->run('FETCH 10 c');
let_all_move();
my $evictors = q{FROM pg_stat_activity WHERE backend_type = 'mmrel evictor'};
for (1 .. 2) {
    my $ended = observe($node, "SELECT pid FROM (SELECT pid $evictors OFFSET 0) s WHERE pg_terminate_backend(pid)");
    MmrelRaces::await($node, "EXISTS (SELECT $evictors AND pid <> $ended AND wait_event_type = 'Extension')");
}
observe($node, q{CREATE TABLE reuse USING mmrel AS SELECT repeat('?', length(note)) FROM item});
is(join("\n", sort split /\n/, "$start\n" . $session->run('FETCH ALL c; COMMIT; DROP TABLE reuse')),
    $expected, 'a scan keeps its large values, whichever evictor has moved them');

$session->pause_at('row-moved', 'BEGIN; UPDATE item SET grade = 7 WHERE id = 49');
let_all_move();
is($session->resume, q{}, 'a row with a large value moves meanwhile');
$session->run('UPDATE on_heap.item SET grade = 7 WHERE id = 49; COMMIT');

arm($node, 'directory-written', 0);
change_settings($node, recovery_processor => 'on', checkpoint_age => 1);
my $processor = await_any_pause($node, 'directory-written');
let_all_move();
$session->change('UPDATE item SET n = 5');
change_settings($node, recovery_processor => 'off');
release($node, 'directory-written', $processor);
$session->reads_match('blocks move during a pass');

$session->run(q{SELECT mmrel.checkpoint('item'), mmrel.unload('item')});
$session->run('SELECT FROM item LIMIT 1');
$session->pause_at('partition-replayed', 'SELECT sum(n) FROM item');
let_all_move();
is($session->resume, observe($node, 'SELECT sum(n) FROM on_heap.item'), 'and during a load');
twins_match($node, 'in the end');

stop_with_sessions($node);
done_testing();
