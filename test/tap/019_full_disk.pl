# A file that cannot grow fails the statements that need room, and loses nothing.

use strict;
use warnings;

use MmrelTest qw(
    change_settings crash fails_with processor_pid recovery_reaches start_node
);
use PostgreSQL::Test::Utils qw(slurp_file system_or_bail);
use Test::More;

# A limit on the size of files stands in for the disk. It ends within a page, as a disk may, and the
# WAL's segments are smaller.
my $LIMIT = 2 * 1024 * 1024 + 4096;
my $FULL = qr/\w+: could not extend file/;

my $node = start_node(
    'full',
    extra => ['--wal-segsize=1'],
    settings => [ 'autovacuum = off', 'mmrel.recovery_processor = off' ]);
sub sql { return $node->safe_psql('postgres', shift) }

# New backends inherit the postmaster's limit.
sub limit_files {
    my ($bytes) = @_;
    my ($postmaster) = slurp_file($node->data_dir . '/postmaster.pid') =~ /^(\d+)/;
    system_or_bail('prlimit', "--pid=$_", "--fsize=$bytes:") for $postmaster, processor_pid($node);
    return;
}

# The heap table holds only the ids, so that it is not the one to fill up.
sql(<<~'SQL');
    CREATE TABLE in_memory.item (id int PRIMARY KEY, note text) USING mmrel;
    CREATE TABLE on_heap.item (id int) USING heap;
    CREATE PROCEDURE add(amount int) LANGUAGE sql AS $$
      WITH added AS (
        INSERT INTO on_heap.item
        SELECT i + (SELECT count(*) FROM on_heap.item) FROM generate_series(1, amount) i
        RETURNING id)
      INSERT INTO in_memory.item SELECT id, lpad(id::text, 1000) FROM added
    $$;
    CALL add(1000);
    SQL

sub nothing_is_lost {
    my ($name) = @_;
    is(
        sql(q{SELECT count(*), sum(id), mmrel.verify('in_memory.item') FROM in_memory.item
              WHERE note = lpad(id::text, 1000)}),
        sql('SELECT count(*), sum(id), true FROM on_heap.item'),
        $name);
    return;
}

limit_files($LIMIT);
fails_with($node, 'CALL add(5000)', $FULL, 'a long insert fails');
nothing_is_lost('and is undone');

# These are too short for the backend to append before the commit.
fails_with(
    $node, 'DO $$ BEGIN FOR i IN 1 .. 500 LOOP CALL add(10); COMMIT; END LOOP; END $$',
    $FULL, 'a commit fails');
fails_with($node, q{UPDATE in_memory.item SET note = repeat('x', 100000) WHERE id = 1},
    $FULL, 'an update to a large value fails');
fails_with($node, q{SELECT mmrel.checkpoint('in_memory.item')}, $FULL, 'a checkpoint fails');
nothing_is_lost('the rows are as they were');

my $processor = processor_pid($node);
my $log_size = -s $node->logfile;
change_settings($node, recovery_processor => 'on', checkpoint_age => 1);
$node->wait_for_log(qr/\[$processor\] ERROR: +could not extend file/, $log_size);
is(processor_pid($node), $processor, 'the recovery processor outlives its error');

limit_files('unlimited');
sql(q{CALL add(100); SELECT mmrel.checkpoint('in_memory.item')});
nothing_is_lost('with room, work resumes');
change_settings($node, recovery_processor => 'off');
crash($node);
nothing_is_lost('and survives a crash');

limit_files(sql(q{SELECT pg_relation_size('in_memory.item')}) + 4096);
fails_with($node, 'CALL add(20000)', $FULL, 'the file fills up again');
sql('CHECKPOINT');
crash($node);
nothing_is_lost('a crash while it is full');
sql('CALL add(100)');
change_settings($node, recovery_processor => 'on');
recovery_reaches($node, 'item', 'log_bytes = 0', 'the processor sorts what was left');
$node->restart;
nothing_is_lost('after a clean restart');

$node->stop;
done_testing();
