# One WAL record carries a transaction's changes to all its tables, and names every page that it
# changes. A standby compares each page that it replays with the primary's.

use strict;
use warnings;

use MmrelLoad qw(replay start_standby);
use MmrelTest qw(crash on_both rows_match start_node twins_match);
use PostgreSQL::Test::Utils qw(run_command);
use Test::More;

my $TABLES = 70;

# A backend may pin 33 of these buffers.
my $node = start_node(
    'primary',
    allows_streaming => 1,
    extra            => ['--data-checksums'],
    settings         => [
        'shared_buffers = 32MB', 'wal_keep_size = 256MB', 'max_prepared_transactions = 2',
        'autovacuum = off',      'mmrel.recovery_processor = off'
    ]);
sub sql { return $node->safe_psql('postgres', shift) }

# Returns the statement once for each of the first tables.
sub for_tables {
    my ($count, $statement) = @_;
    return join ';', map { $statement =~ s/\bitem\b/item_$_/gr } 1 .. $count;
}

# Runs the SQL, and returns pg_waldump's lines for mmrel's records that name pages.
sub records_of {
    my ($statements) = @_;
    my $start = sql('SELECT pg_current_wal_insert_lsn()');
    sql($statements);
    my $end = sql(q{SELECT pg_logical_emit_message(true, 'flush', '')});
    my ($lines) = run_command(
        [ qw(pg_waldump --rmgr custom177 -p), $node->data_dir, '-s', $start, '-e', $end ]);
    return grep {/blkref/} split /\n/, $lines;
}

sub pages_in {
    my @records = @_;
    return [ map { scalar(() = /blkref/g) } @records ];
}

sub commit { return 'BEGIN;' . on_both(shift) . 'COMMIT;' }

sql(on_both(for_tables($TABLES, <<~'SQL')));
    CREATE TABLE item (id int PRIMARY KEY, n int, note text); INSERT INTO item VALUES (1, 0)
    SQL
my $standby = start_standby($node, 'standby');
rows_match($standby, 'the standby has the tables in memory');

my $UPDATE = 'UPDATE item SET n = n + 1';
is_deeply(pages_in(records_of(commit(for_tables(4, $UPDATE)))), [4], 'four tables take one record');

# 24 bytes are the record's head. A table has 20 for its page, 1 for its step and 8 for its update.
like((records_of(commit(for_tables(4, $UPDATE))))[0], qr{ 140/ +140,}, 'which repeats no xid');

is_deeply(
    pages_in(records_of(commit(for_tables($TABLES, $UPDATE)))),
    [ 32, 32, 6 ],
    'many tables take as many records as the server requires');

sql(on_both('CREATE UNLOGGED TABLE scratch (id int)'));
is_deeply(pages_in(records_of(commit(for_tables(2, $UPDATE) . '; INSERT INTO scratch VALUES (1)'))),
    [2], 'an unlogged table is left out');
sql(on_both('DROP TABLE scratch'));

my $prepare = 'BEGIN;' . on_both(for_tables(3, $UPDATE)) . q{PREPARE TRANSACTION 'held'};
is_deeply(pages_in(records_of($prepare)), [3], 'a prepared transaction takes one record too');
sql(q{COMMIT PREPARED 'held'});

my $savepoints = join ';', for_tables(2, $UPDATE), 'SAVEPOINT kept', for_tables(3, $UPDATE),
    'SAVEPOINT undone', for_tables(5, $UPDATE), 'ROLLBACK TO undone';
is_deeply(pages_in(records_of(commit($savepoints))), [3], 'so do subtransactions');

# Each row is a little more than a quarter of a page.
my $insert = q{INSERT INTO item SELECT max(id) + 1, 0, repeat('x', 2000) FROM item};
is_deeply(
    [ map { @{ pages_in(records_of(commit(for_tables(3, $insert)))) } } 1 .. 5 ],
    [ 3, 3, 3, 6, 3 ],
    'and records that run over into new pages');

sql('CHECKPOINT');
my ($after_checkpoint) = records_of(commit(for_tables(4, $UPDATE)));
is(scalar(() = $after_checkpoint =~ /FPW/g), 4, 'each page gets its image after a checkpoint');

replay($node, $standby);
rows_match($standby, 'the standby has followed');
crash($node);
twins_match($node, 'a crash loses nothing');

$node->append_conf('postgresql.conf', 'wal_consistency_checking = mmrel');
$node->restart;
sql(commit($_)) for $savepoints, (for_tables(20, "$UPDATE; $insert")) x 5;
replay($node, $standby);
rows_match($standby, 'replay gives the same pages');
$standby->stop;

# With the fewest buffers that the server allows, a record names only a few.
$node->append_conf('postgresql.conf', 'shared_buffers = 128kB');
$node->restart;
sql(commit(for_tables($TABLES, "$UPDATE; $insert")));
crash($node);
twins_match($node, 'a commit of many tables through few buffers');

$node->stop;
done_testing();
