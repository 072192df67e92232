# A prepared transaction keeps its changes hidden and its rows locked, also across a crash.

use strict;
use warnings;

use MmrelTest qw(crash fails_with memory_used on_both rows_match start_node twins_match);
use Test::More;

my $node = start_node('prepared', settings => ['max_prepared_transactions = 10']);
sub sql { return $node->safe_psql('postgres', shift) }

sql(on_both(<<~'SQL'));
    CREATE TABLE item (id int PRIMARY KEY, note text);
    INSERT INTO item SELECT i, 'old' FROM generate_series(1, 3000) i
    SQL

# Prepares a transaction, named by its base, that changes or locks the rows from base + 1 on.
sub prepare {
    my ($base) = @_;
    sql('BEGIN;' . on_both(<<~"SQL") . "PREPARE TRANSACTION '$base'");
        UPDATE item SET note = 'first' WHERE id = $base + 1;
        DELETE FROM item WHERE id = $base + 2;
        SAVEPOINT kept;
        UPDATE item SET note = repeat('second', 10000) WHERE id = $base + 1;
        UPDATE item SET id = -id WHERE id = $base + 3;
        INSERT INTO item VALUES (10000 + $base, 'new');
        SELECT FROM item WHERE id = $base + 5 FOR KEY SHARE;
        SELECT FROM item WHERE id = $base + 6 FOR SHARE;
        SELECT FROM item WHERE id IN ($base + 7, $base + 8) FOR UPDATE;
        UPDATE item SET note = 'locked first' WHERE id = $base + 8;
        RELEASE kept;
        SAVEPOINT undone;
        SELECT FROM item WHERE id = $base + 9 FOR UPDATE;
        DELETE FROM item WHERE id = $base + 4;
        ROLLBACK TO undone
        SQL
    return;
}

sub rows_are_held {
    my ($base, $when) = @_;
    my %free = ('KEY SHARE' => '1 4 5 6 9', 'SHARE' => '4 5 6 9', 'NO KEY UPDATE' => '4 5 9',
        'UPDATE' => '4 9');
    for my $mode (sort keys %free) {
        is(
            sql(
                on_both(
                    <<~"SQL")), "$free{$mode}\n$free{$mode}", "$when: rows that are free FOR $mode");
            SELECT string_agg((id - $base)::text, ' ' ORDER BY id)
            FROM (SELECT id FROM item WHERE id - $base BETWEEN 1 AND 9 FOR $mode SKIP LOCKED) free
            SQL
    }
    fails_with(
        $node, "SET lock_timeout = '1ms'; INSERT INTO in_memory.item VALUES (10000 + $base)",
        qr/55P03/, "$when: an insert waits for the prepared key");
    return;
}

prepare($_) for 10, 20, 30, 40, 50, 60;
rows_match($node, 'prepared');
rows_are_held(10, 'prepared');
sql(q{COMMIT PREPARED '10'; ROLLBACK PREPARED '20'; VACUUM (FREEZE)});
rows_match($node, 'finished without a crash');

crash($node);
sql(q{COMMIT PREPARED '30'; ROLLBACK PREPARED '40'});
rows_match($node, 'finished after a crash, before the table is loaded');
rows_are_held(50, 'after a crash');

# After a checkpoint, the prepared state comes from its own files instead of the WAL.
sql(on_both(q{UPDATE item SET note = 'later' WHERE id BETWEEN 100 AND 3000})
        . 'VACUUM; CHECKPOINT');
crash($node);
rows_match($node, 'still prepared after a second crash');
rows_are_held(60, 'after a second crash');
sql(q{COMMIT PREPARED '50'; ROLLBACK PREPARED '60'});
twins_match($node, 'finished after the table is loaded');
sql(on_both(q{UPDATE item SET note = left(note, 9) || '!' WHERE id < 100}));
crash($node);
twins_match($node, 'the rows changed again');

# The update is older than the prepared transaction, but is logged after its lock.
my $updater = $node->background_psql('postgres');
$updater->query_safe('BEGIN; SELECT pg_current_xact_id()');
sql('BEGIN;' . on_both('SELECT FROM item WHERE id = 200 FOR KEY SHARE') . q{PREPARE TRANSACTION 'k'});
$updater->query_safe(on_both(q{UPDATE item SET note = 'overtaken' WHERE id = 200}) . 'COMMIT');
$updater->quit;
crash($node);
is(sql(on_both('SELECT count(*) FROM (SELECT FROM item WHERE id = 200 FOR UPDATE SKIP LOCKED) free')),
    "0\n0", 'a prepared lock outlasts an older transaction\'s update');
sql(q{COMMIT PREPARED 'k'});

for my $ddl (
    'CREATE INDEX ON item (left(note, 9))', 'REINDEX TABLE item',
    'ALTER TABLE item DROP CONSTRAINT item_pkey', 'TRUNCATE item')
{
    sql('BEGIN;' . on_both("$ddl; UPDATE item SET id = id + 20000") . q{PREPARE TRANSACTION 'ddl'});
    sql(q{ROLLBACK PREPARED 'ddl';} . on_both('UPDATE item SET id = id + 100000 WHERE id % 2 = 0'));
    twins_match($node, "prepared and rolled back: $ddl");
}

# The session has used the index before, and must not go on adding to a copy that nobody else sees.
my $session = $node->background_psql('postgres');
$session->query_safe(on_both('INSERT INTO item VALUES (777001)'));
sql(q{BEGIN; REINDEX TABLE in_memory.item; PREPARE TRANSACTION 'x'; ROLLBACK PREPARED 'x'});
$session->query_safe(on_both('INSERT INTO item VALUES (777002)'));
is(
    sql('SET enable_seqscan = off; SELECT id FROM in_memory.item WHERE id = 777002'),
    777_002, 'an insert after a prepared REINDEX is rolled back reaches the index');
twins_match($node, 'after that insert');
$session->quit;

my $at_rest = memory_used($node);
my $create =
    'CREATE TABLE large USING mmrel AS SELECT lpad(i::text, 200) FROM generate_series(1, 20000) i';
cmp_ok(
    sql("BEGIN; $create; SELECT used_bytes FROM mmrel.memory; PREPARE TRANSACTION 'create'"),
    '>', $at_rest + 2_000_000, 'a new table takes memory');
sql(q{ROLLBACK PREPARED 'create'});
cmp_ok(memory_used($node), '<', $at_rest + 500_000, 'none is left after ROLLBACK PREPARED');
sql("BEGIN; $create; PREPARE TRANSACTION 'create'; COMMIT PREPARED 'create'");
sql(q{BEGIN; DROP TABLE large; PREPARE TRANSACTION 'drop'; ROLLBACK PREPARED 'drop'});
is(sql('SELECT count(*) FROM large'), 20_000, 'a prepared DROP can be rolled back');
sql(q{BEGIN; DROP TABLE large; PREPARE TRANSACTION 'drop'});
sql(q{COMMIT PREPARED 'drop'});
cmp_ok(memory_used($node), '<', $at_rest + 500_000, 'COMMIT PREPARED frees a dropped table');

$node->stop;
done_testing();
