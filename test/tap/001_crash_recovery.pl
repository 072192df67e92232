# After kill -9 every committed row is back, and no other.

use strict;
use warnings;

use MmrelTest qw(change_settings crash fails_with on_both start_node twins_match);
use Test::More;

sub insert_rows {
    my ($from, $to) = @_;
    return "INSERT INTO item SELECT i, i % 100, md5(i::text) FROM generate_series($from, $to) i";
}

# Every kind of change, on the rows whose id ends in the digit. It logs more than a backend buffers,
# so part of it is in the table's file whether it commits or not.
sub changes {
    my ($digit) = @_;
    return on_both(<<~"SQL");
        UPDATE item SET note = repeat(md5(note), 1 + id % 7) WHERE id % 10 = $digit;
        UPDATE item SET kind = kind + 1 WHERE id % 30 = $digit;
        UPDATE item SET note = NULL WHERE id % 50 = $digit;
        DELETE FROM item WHERE id % 70 = $digit;
        INSERT INTO item SELECT i * 10 + $digit, 0, repeat(md5(i::text), 5) FROM generate_series(1, 1500) i
          ON CONFLICT (id) DO UPDATE SET note = item.note || '+';
        UPDATE item SET note = (SELECT string_agg(md5(i || item.note), '') FROM generate_series(1, 9000) i)
          WHERE id = 10 + $digit
        SQL
}

sub survives_crashes {
    my ($name, %options) = @_;
    my $node = start_node($name, %options);
    my $run = sub { $node->safe_psql('postgres', join "\n", @_) };

    $run->(on_both(<<~"SQL"));
        CREATE TABLE item (id int PRIMARY KEY, kind int, note text);
        CREATE INDEX ON item (kind, id);
        @{[ insert_rows(1, 8000) ]};
        INSERT INTO item VALUES (-10, 0, repeat('three megabytes', 200000))
        SQL
    $run->(changes(0));
    $run->('BEGIN;', changes(1), 'ROLLBACK;');
    change_settings($node, recovery_processor => 'off');
    crash($node);
    is($run->('SELECT loaded FROM mmrel.tables'), 'f', "$name: the table waits for its first use");
    change_settings($node, recovery_processor => 'on');
    twins_match($node, "$name: committed and aborted work");
    fails_with($node, 'INSERT INTO in_memory.item VALUES (-10)', qr/23505/,
        "$name: keys stay unique");

    $run->(
        'BEGIN;', changes(1), 'SAVEPOINT a;', changes(1), 'SAVEPOINT b;', changes(2), 'RELEASE b;',
        'ROLLBACK TO a;', changes(3), 'SAVEPOINT c;', changes(1), 'COMMIT;');
    crash($node);
    twins_match($node, "$name: subtransactions");

    # Three transactions span a checkpoint: one commits, one aborts, one never ends.
    my @sessions = map { $node->background_psql('postgres') } 0 .. 2;
    $sessions[$_]->query_safe('BEGIN;' . changes($_) . 'SAVEPOINT s;') for 0 .. 2;
    $run->('CHECKPOINT');
    $sessions[$_]->query_safe(changes($_) . 'RELEASE s;') for 0 .. 2;
    $sessions[1]->query_safe('ROLLBACK');
    $sessions[0]->query_safe('COMMIT');
    crash($node);
    $_->quit for @sessions;
    twins_match($node, "$name: work in flight across a checkpoint");

    # New rows take the slots of deleted and of lost ones, which the log still mentions.
    $run->(changes(2), on_both('DELETE FROM item WHERE id BETWEEN 2000 AND 9000'), 'VACUUM;');
    $run->(on_both(insert_rows(20_001, 28_000)));
    crash($node);
    crash($node);
    twins_match($node, "$name: reused slots, and two crashes in a row");

    $node->restart;
    $run->(on_both(insert_rows(30_001, 30_001)));
    $node->restart;
    twins_match($node, "$name: a write is the first use after a clean restart");
    $node->stop;
    return;
}

survives_crashes('minimal', settings => ['wal_level = minimal']);
survives_crashes(
    'checked',
    extra => ['--data-checksums'],
    settings =>
        [ 'wal_level = replica', 'wal_consistency_checking = mmrel', 'shared_buffers = 1MB' ]);

done_testing();
