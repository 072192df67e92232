# Each wait on an mmrel table ends on a cancel, a timeout or a termination, and leaves nothing behind.

use strict;
use warnings;

use MmrelTest qw(on_both start_node twins_match);
use Test::More;

my $node = start_node('waits', settings => ['autovacuum = off']);
sub sql { return $node->safe_psql('postgres', shift) }

sql(on_both(<<~'SQL') . <<~'SQL');
    CREATE TABLE item (id int PRIMARY KEY, code int UNIQUE DEFERRABLE, room int, n int,
                       EXCLUDE (room WITH =));
    CREATE TABLE part (item int REFERENCES item);
    INSERT INTO item SELECT i, i, i, 0 FROM generate_series(1, 9) i
    SQL
    CREATE FUNCTION await_wait(waiter int) RETURNS int LANGUAGE plpgsql AS $$
    BEGIN
      WHILE cardinality(pg_blocking_pids(waiter)) = 0 LOOP PERFORM pg_sleep(0.001); END LOOP;
      RETURN waiter;
    END $$;
    SQL

my $HOLD = <<~'SQL';
    UPDATE item SET n = n + 1 WHERE id IN (1, 6);
    UPDATE item SET room = -room WHERE id = 2;
    DELETE FROM item WHERE id = 3;
    SELECT FROM item WHERE id = 4 FOR SHARE;
    INSERT INTO part VALUES (5);
    INSERT INTO item VALUES (10, 10, 10, 0);
    SQL

my %WAITS = (
    'an updated row' => 'UPDATE item SET n = 9 WHERE id IN (1, 9)',
    'a moved row' => 'DELETE FROM item WHERE id = 2',
    'a deleted row' => 'SELECT FROM item WHERE id = 3 FOR KEY SHARE',
    'a shared row' => 'SELECT FROM item WHERE id = 4 FOR NO KEY UPDATE',
    'a referenced row' => 'UPDATE item SET id = 50 WHERE id = 5',
    'the queue for a row' => 'UPDATE item SET n = 9 WHERE id = 6',
    'a foreign key' => 'INSERT INTO part VALUES (3)',
    'a new key' => 'INSERT INTO item (id) VALUES (20), (10)',
    'a deleted key' => 'INSERT INTO item (id) VALUES (3)',
    'a deferred key' => 'INSERT INTO item (id, code) VALUES (20, 10)',
    'an exclusion' => 'INSERT INTO item (id, room) VALUES (20, 10)',
    'DO NOTHING' => 'INSERT INTO item (id) VALUES (10) ON CONFLICT (id) DO NOTHING',
    'DO UPDATE' => 'INSERT INTO item (id) VALUES (4) ON CONFLICT (id) DO UPDATE SET n = 9',
    'MERGE' => 'MERGE INTO item USING (VALUES (1)) v (k) ON id = k WHEN MATCHED THEN DELETE',
    'an index build' => 'CREATE INDEX ON item (n)',
    'a retyped key' => 'ALTER TABLE item ALTER code TYPE bigint',
    'mmrel.verify' => q{SELECT mmrel.verify('item')},
);

sub session {
    my $session = $node->background_psql('postgres', on_error_stop => 0);
    $session->query_safe('SET search_path = in_memory, public');
    return ($session, $session->query_safe('SELECT pg_backend_pid()'));
}

sub begin_waiting {
    my ($session, $statement) = @_;
    $session->query_until(qr/begun/, "\\echo begun\n$statement;\n");
    return;
}

my ($holder) = session();
my ($ahead, $ahead_pid) = session();
my ($waiter, $pid) = session();
$holder->query_safe('BEGIN;' . on_both($HOLD) . 'SET search_path = public');
begin_waiting($ahead, 'BEGIN; SELECT FROM item WHERE id = 6 FOR UPDATE');
$holder->query_safe("SELECT await_wait($ahead_pid)");

# The waiter's transaction goes on after each failure, and must hold no place in a row's queue.
my $outcome = <<~"SQL";
    ROLLBACK TO s;
    SELECT :'LAST_ERROR_MESSAGE', count(*) FROM pg_locks WHERE pid = $pid AND locktype = 'tuple'
    SQL
$waiter->query_safe('BEGIN; SAVEPOINT s');
for my $wait (sort keys %WAITS) {
    for my $limit (qw(lock statement)) {
        begin_waiting($waiter, "SET ${limit}_timeout = '10ms'; $WAITS{$wait}");
        is($waiter->query($outcome), "canceling statement due to $limit timeout|0",
            "$wait: ${limit}_timeout");
    }
    begin_waiting($waiter, $WAITS{$wait});
    $holder->query_safe("SELECT pg_cancel_backend(await_wait($pid))");
    is($waiter->query($outcome), 'canceling statement due to user request|0', "$wait: cancel");

    my ($doomed, $doomed_pid) = session();
    begin_waiting($doomed, $WAITS{$wait});
    is($holder->query_safe("SELECT pg_terminate_backend(await_wait($doomed_pid))"),
        't', "$wait: terminate");
    $doomed->{run}->finish;
}

$holder->query_safe('COMMIT');
$ahead->query_safe('COMMIT');
$waiter->query(on_both('UPDATE item SET n = n + 1') . 'COMMIT');
$_->quit for $holder, $ahead, $waiter;
is(sql('SELECT sum(n) FROM in_memory.item'), 11, 'the waiter can change every row afterwards');
twins_match($node, 'the interrupted statements changed nothing');

$node->stop;
done_testing();
