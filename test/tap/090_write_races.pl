# A writer is paused in the middle of a move, a unique check, the opening of a partition or an append
# to the log, while others read, lock and write.

use strict;
use warnings;

use MmrelRaces qw(
    crash_with_sessions create_items new_items observe read_items session start_race_node
    stop_with_sessions
);
use MmrelTest qw(on_both recovery_figure twins_match);
use Test::More;

my $node = start_race_node('writes');
create_items($node, 1000);
my ($writer, $rival, $third) = map { session($node) } 1 .. 3;

like(
    $rival->run(join ';', map {"EXPLAIN $_"} split /;/, read_items('in_memory')),
    qr/item_pkey.*item_code/s,
    'the readers of these tests use both indexes');

# Moves. The heap twin has no pause, so its update is done but not committed, and must give the same
# answers.
for my $schema (qw(on_heap in_memory)) {
    my $item = "$schema.item";
    my $begin_move = sub {
        my ($id, $assignment) = @_;
        my $sql = "BEGIN; UPDATE $item SET $assignment WHERE id = $id";
        return $schema eq 'on_heap' ? $writer->run($sql) : $writer->pause_at('row-moved', $sql);
    };
    my $end_move = sub {
        $writer->go_on if $schema eq 'in_memory';
        return $writer->run(shift);
    };

    $begin_move->(1, 'grade = 1');
    my $sum = "SELECT count(*), sum(grade) FROM $item";
    is($rival->run("$sum WHERE id = 1; $sum"),
        "1|0\n1000|0", "$schema: a reader finds only the old row of a move");
    $end_move->('ROLLBACK');

    for my $case ([ 2, 'on' ], [ 3, 'off' ]) {
        my ($id, $two_level) = @{$case};
        my $name = "$schema, two-level locking $two_level";
        my $lock = "SELECT grade FROM $item WHERE id = $id FOR";
        $begin_move->($id, 'grade = 1');
        is($rival->run("BEGIN; SET LOCAL mmrel.two_level_locking = $two_level; $lock KEY SHARE"),
            0, "$name: FOR KEY SHARE passes a move");
        $end_move->('COMMIT');
        is($third->attempt("$lock UPDATE NOWAIT"), 'ERROR 55P03', "$name: and holds the new row");
        $rival->run('COMMIT');
        is($third->attempt("$lock UPDATE NOWAIT"), 1, "$name: until it commits");
    }

    my $id = 10;
    for my $case (
        [ 'grade = 1', 'COMMIT', 'SELECT grade FROM %s FOR UPDATE', 1 ],
        [ 'grade = 1', 'ROLLBACK', 'SELECT grade FROM %s FOR UPDATE', 0 ],
        [ 'grade = 1', 'COMMIT', 'DELETE FROM %s RETURNING grade', 1 ],
        [ 'id = -id', 'COMMIT', 'SELECT grade FROM %s FOR KEY SHARE', q{} ],
        [ 'id = -id', 'ROLLBACK', 'SELECT grade FROM %s FOR KEY SHARE', 0 ])
    {
        my ($assignment, $ending, $format, $expected) = @{$case};
        $begin_move->(++$id, $assignment);
        my $statement = sprintf $format, "$item WHERE id = $id";
        $rival->block_on('lock', $statement);
        $end_move->($ending);
        is($rival->finish, $expected, "$statement waits for SET $assignment and $ending");
    }
}
twins_match($node, 'moves');

# Unique checks. The writer has found no equal key, and the rival's entry goes in first.
for my $method (qw(ttree mmhash)) {
    observe($node, <<~"SQL");
        CREATE TABLE $method (key int, owner text) USING mmrel;
        CREATE UNIQUE INDEX ON $method USING $method (key);
        INSERT INTO $method SELECT generate_series(1, 10), 'old';
        DELETE FROM $method WHERE key = 5
        SQL
    my $insert = sub { return sprintf "INSERT INTO $method VALUES (%d, '%s')", @_ };
    my $owner = sub { return $third->run("SELECT owner FROM $method WHERE key = " . shift) };

    for my $case ([ 5, 'a deleted key' ], [ 11, 'a new key' ]) {
        my ($key, $name) = @{$case};
        $writer->pause_at('key-checked', $insert->($key, 'writer'));
        $rival->run($insert->($key, 'rival'));
        is($writer->resume, 'ERROR 23505', "$method: a rival takes $name after the check");
        is($owner->($key), 'rival', "$method: and keeps it");
    }

    for my $case ([ 12, 'COMMIT', 'ERROR 23505', 'rival' ], [ 13, 'ROLLBACK', q{}, 'writer' ]) {
        my ($key, $ending, $outcome, $winner) = @{$case};
        $writer->pause_at('key-checked', $insert->($key, 'writer'));
        $rival->run('BEGIN;' . $insert->($key, 'rival'));
        $writer->block_on('lock');
        $rival->run($ending);
        is($writer->finish, $outcome, "$method: the writer waits for the rival's $ending");
        is($owner->($key), $winner, "$method: and the $winner has the key");
    }

    $writer->pause_at('key-checked',
        $insert->(14, 'writer') . " ON CONFLICT (key) DO UPDATE SET owner = $method.owner || '+'");
    $rival->run($insert->(14, 'rival'));
    is($writer->resume, q{}, "$method: an upsert loses its key after the check");
    is($owner->(14), 'rival+', "$method: and updates the rival's row");

    # The node that the writer has seen is split many times.
    for my $case ([ 1000, 1, 'ERROR 23505', 'rival' ], [ 3000, 2, q{}, 'writer' ]) {
        my ($key, $step, $outcome, $winner) = @{$case};
        $writer->pause_at('key-checked', $insert->($key, 'writer'));
        $rival->run(
            "INSERT INTO $method SELECT generate_series($key - 901, $key + 901, $step), 'rival'");
        is($writer->resume, $outcome, "$method: the index grows after the check of key $key");
        is($owner->($key), $winner, "$method: and the $winner has that key");
    }
    is($third->run("SELECT count(*), count(DISTINCT key), mmrel.verify('$method') FROM $method"),
        '2720|2720|t', "$method: no key is lost or doubled");
    observe($node, "DROP TABLE $method");
}

sub crash_and_compare {
    my ($name) = @_;
    crash_with_sessions($node);
    twins_match($node, $name);
    ($writer, $rival) = map { session($node) } 1 .. 2;
    return;
}

# Opening a partition. The rival opens later ones, so the table has a gap, which a pass records.
for my $ending (qw(commit crash)) {
    create_items($node, 1000);
    $writer->pause_at('partition-logged', 'BEGIN;' . on_both(new_items(2001, 3000)) . 'COMMIT');
    $rival->change(new_items(4001, 6000));
    $rival->run(q{SELECT mmrel.checkpoint('item')});
    $rival->reads_match('others insert while a partition is being opened');
    if ($ending eq 'commit') {
        is($writer->resume, q{}, 'the opener goes on');
        twins_match($node, 'all have their own slots');
    }
    crash_and_compare("opening a partition, $ending");
    $rival->change(new_items(7001, 8000));
    is($rival->run(q{SELECT count(DISTINCT ctid), mmrel.verify('item') FROM item}),
        $ending eq 'commit' ? '5000|t' : '4000|t', "opening a partition, $ending: later inserts");
}

# Appending. The writer's first record takes several pages, and the rival's come between its pieces.
for my $ending (qw(commit crash)) {
    create_items($node, 1000);
    $writer->run('BEGIN;' . on_both(<<~'SQL'));
        UPDATE item SET note = repeat(note, 1000) WHERE id = 1;
        UPDATE item SET grade = 1 WHERE id BETWEEN 2 AND 50;
        DELETE FROM item WHERE id BETWEEN 51 AND 60
        SQL
    $writer->pause_at('page-appended', 'COMMIT');
    for my $id (100, 200) {
        $rival->change("UPDATE item SET note = repeat(note, 500), n = 1 WHERE id = $id");
        $rival->run(q{SELECT mmrel.checkpoint('item')});
        $writer->pause_at('page-appended');
    }
    is(recovery_figure($node, 'item', 'image_bytes > 0 AND log_bytes > 32000'),
        't', 'a pass sorts up to the records that are not committed');
    $rival->reads_match('a reader sees none of them');
    if ($ending eq 'commit') {
        is($writer->resume, q{}, 'the writer commits');
        $rival->reads_match('and the reader sees all of them');
    }
    crash_and_compare("an append in pieces, $ending");
    is($rival->run(q{SELECT length(note) FROM item WHERE id IN (1, 100) ORDER BY id}),
        $ending eq 'commit' ? "32000\n16000" : "32\n16000", "$ending: the large values");
    $rival->run(q{SELECT mmrel.unload('item')});
    twins_match($node, "$ending: the pieces are sorted");
}

stop_with_sessions($node);
done_testing();
