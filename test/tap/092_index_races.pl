# A sweep, the loading of an index, and the saving and merging of its order are paused, while others
# write and search.

use strict;
use warnings;

use MmrelRaces qw(
    crash_with_sessions create_items new_items observe session start_race_node stop_with_sessions
);
use MmrelTest qw(on_both twins_match);
use PostgreSQL::Test::Utils qw(slurp_file);
use Test::More;

my $node = start_race_node('indexes');
my ($paused, $writer, $reader);

sub connect_all {
    ($paused, $writer, $reader) = map { session($node) } 1 .. 3;
    return;
}

sub built_from {
    return observe($node, q{SELECT string_agg(DISTINCT built_from, ', ') FROM mmrel.orders});
}

# Deletes, moves and inserts, at both ends of each index. Each round has other rows.
sub changes {
    my ($round) = @_;
    my ($low, $high, $new) = map { $_ + 100 * $round } 0, 5000, 7000;
    return <<~"SQL" . new_items($low + 1, $low + 10) . ';' . new_items($new + 1, $new + 50);
        DELETE FROM item WHERE id BETWEEN $low + 1 AND $low + 30 OR id BETWEEN $high AND $high + 30;
        UPDATE item SET grade = grade + 1 WHERE id IN ($low + 40, $high + 40);
        UPDATE item SET id = id + 10000, code = code + 10000 WHERE id = $low + 50;
        SQL
}

# A sweep. Too few rows are dead for a writer to sweep them.
connect_all();
create_items($node, 6000);
$writer->run(q{CREATE TABLE public.swept AS SELECT ctid AS place FROM item WHERE id % 20 = 0});
$writer->change('DELETE FROM item WHERE id % 20 = 0');
my $REUSED = 'SELECT count(*) FROM item WHERE ctid::text IN (SELECT place::text FROM swept)';
$reader->run(<<~'SQL');
    BEGIN; SET LOCAL enable_sort = off;
    DECLARE scan CURSOR FOR SELECT id FROM item ORDER BY id;
    MOVE 17 IN scan
    SQL
$paused->pause_at('rows-condemned', 'VACUUM item');
is($reader->run('FETCH 4 FROM scan'), "18\n19\n21\n22", 'an open scan goes on amid a sweep');
$writer->change(
    q{INSERT INTO item SELECT i, i, 0, 1, 'again' FROM generate_series(20, 3000, 20) i;}
        . new_items(6001, 6500));
is($writer->run($REUSED), 0, 'inserts take the swept keys, but no condemned slot');
$writer->reads_match('new scans find those rows');
is($paused->resume, q{}, 'the sweep ends');
$writer->change(new_items(6501, 7000));
is($writer->run($REUSED), 0, 'the slots are not free while the scan is open');
is($reader->run('FETCH ALL FROM scan; COMMIT'), join("\n", grep { $_ % 20 } 23 .. 6000),
    'which finds the rows of its snapshot');
$writer->run('VACUUM item');
$writer->change(new_items(7001, 8000));
cmp_ok($writer->run($REUSED), '>', 0, 'then they are used again');
twins_match($node, 'a sweep');

# Loading an index: from its saved order, or from the key set of a computed one. An insert needs the
# index, and a delete does not.
for my $case ([ 'on', 'id' ], [ 'on', 'code' ], [ 'off', '-id' ]) {
    my ($recycles, $key) = @{$case};
    my $name = "loading the index on $key";
    create_items($node, 6000);
    $writer->change('CREATE INDEX ON item ((-id))') if $key eq '-id';
    $writer->run(q{SELECT mmrel.unload('item')});
    my $count = "SELECT count(*) FROM item WHERE $key IN (1, 20, 60, -1, -20, -60)";

    $paused->pause_at('members-listed',
        "SET mmrel.recycle_indexes = $recycles; $count; RESET mmrel.recycle_indexes");
    $reader->change('DELETE FROM item WHERE note = md5(60::text)');
    $writer->block_on('lock', 'BEGIN;' . on_both(changes(0)));
    $reader->block_on('lock', $count);
    is($paused->resume, 3, "$name: the loader's snapshot has the deleted row");
    is($reader->finish, 2, "$name: that of a reader that waited does not");
    is($writer->attempt("COMMIT; $count"), 1, "$name: a writer that waited changes it");
    twins_match($node, $name);
}

# Merging. After the first step, some keys are in memory and the others only in the saved order.
for my $key (qw(id code)) {
    my $name = "merging the order of $key";
    create_items($node, 6000);
    $writer->run(q{SELECT mmrel.unload('item'); SELECT sum(n) FROM item});
    $paused->pause_at('order-merging', "SELECT id FROM item WHERE $key = 5999");
    my $other = $key eq 'id' ? 'code' : 'id';
    my @inserts = map {"INSERT INTO item ($key, $other) VALUES ($_ * 250, -1)"} 1 .. 24;
    is(
        $writer->attempt(join ';', @inserts),
        join("\n", ('ERROR 23505') x @inserts),
        "$name: keys of both kinds are still taken");
    $writer->change(changes(0));
    $writer->run('VACUUM item');
    $reader->reads_match("$name: a reader after the first step");
    $paused->pause_at('order-merging');
    $writer->change(changes(1));
    $reader->reads_match("$name: a reader after the last step");
    is($paused->resume, 5999, "$name: the merge ends");
    is(built_from(), 'saved order', "$name: no index was built from the rows");
    twins_match($node, $name);
}

# Saving. One transaction is open when the save begins, and commits amid it.
for my $case ([qw(order-begun ends)], [qw(order-written ends)], [qw(order-written crashes)]) {
    my ($point, $ending) = @{$case};
    my $name = "a save that $ending after $point";
    create_items($node, 6000);
    $writer->run(q{SELECT mmrel.checkpoint('item')});
    $writer->change(changes(0));

    # The large value sends its records to the log.
    $reader->run('BEGIN;'
            . on_both(changes(1) . '; UPDATE item SET note = repeat(note, 2500) WHERE id = 3000'));
    $paused->pause_at($point, q{SELECT mmrel.checkpoint('item')});
    $writer->change(changes(2));
    $reader->run('COMMIT');
    $writer->run('BEGIN;' . on_both(changes(3)) . 'ROLLBACK; VACUUM item');
    $paused->pause_at($point);
    $writer->change(changes(4));
    is($paused->resume, q{}, $name) if $ending eq 'ends';
    $writer->change(changes(5));

    crash_with_sessions($node);
    connect_all();
    $reader->reads_match("$name: searches of the cold table", $_, $_ + 600) for 1, 5000, 7000;
    twins_match($node, $name);
    is(built_from(), 'saved order', "$name: no index was built from the rows");
}
unlike(slurp_file($node->logfile), qr/damaged or out of date/, 'no order was rejected');

stop_with_sessions($node);
done_testing();
