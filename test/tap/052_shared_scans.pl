# Scans of a table that is not in memory request its partitions together.

use strict;
use warnings;

use MmrelTest qw(
    answers_match change_settings fails_with memory_used on_both recovery_figure recovery_reaches
    start_node twins_match
);
use PostgreSQL::Test::Utils qw(append_to_file);
use Test::More;

my $node = start_node(
    'shared',
    settings => [
        'autovacuum = off', 'enable_seqscan = off',
        'enable_bitmapscan = off'
    ]);
sub sql { return $node->safe_psql('postgres', shift) }
sub unload { return sql(q{SELECT mmrel.unload('in_memory.item')}) }
sub loaded { return recovery_figure($node, 'item', 'coalesce(partitions_loaded, 0)') }
sub requests { return sql("SELECT $_[0] FROM mmrel.requests") }

sql(on_both(<<~'SQL'));
    CREATE TABLE item (id int PRIMARY KEY, code int UNIQUE, n int, padding text);
    INSERT INTO item SELECT i, i * 7919 % 20011, 0, repeat('p', 500) FROM generate_series(1, 20000) i;
    ANALYZE item
    SQL
my $partitions = loaded();
my $memory = memory_used($node);
unload();
cmp_ok(memory_used($node), '<', $memory / 8, 'unloading frees the memory');
answers_match($node, 'SELECT n FROM item WHERE code = 5', 'a look-up');
is(loaded() . requests('unloaded'), '1t', 'loads one partition, and the processor no more');

my $range = 'SELECT id FROM in_memory.item WHERE code BETWEEN 1000 AND 1199';
like(sql("EXPLAIN $range"), qr/mmrel Shared Scan/, 'a range that needs no order is shared');
unlike(sql("EXPLAIN $range ORDER BY code"), qr/Shared/, 'one that does is not');
unlike(sql("SET mmrel.shared_scans = off; EXPLAIN $range"), qr/Shared/, 'nor any, if that is off');

change_settings($node, recovery_processor => 'off');
my $resident = sql('SELECT id FROM in_memory.item WHERE code = 1002');
is(sql("$range LIMIT 1"), $resident, 'the scan goes on with a row that is in memory');
is(requests('open_requests'), 0, 'and its request goes with it');
answers_match($node, <<~'SQL', 'a cursor can go back, and change its row');
    BEGIN;
    DECLARE c CURSOR FOR SELECT id FROM item WHERE code BETWEEN 2000 AND 2199;
    FETCH 50 c; FETCH BACKWARD 20 c;
    UPDATE item SET n = 1 WHERE CURRENT OF c RETURNING id;
    COMMIT
    SQL

my %reads;
for my $sharing (qw(on off)) {
    unload();
    answers_match($node,
        "SET mmrel.shared_scans = $sharing; SELECT id FROM item WHERE code < 3000 ORDER BY code",
        "an ordered scan with sharing $sharing");
    is(requests('partitions'), $partitions, 'recovers each partition once');
    $reads{$sharing} = requests('reads');
}
cmp_ok($reads{on}, '<', $reads{off} * 2 / 3, 'sharing reads several at a time');

unload();
fails_with($node, 'SELECT FROM in_memory.item WHERE code = 1000;'
        . "SELECT pg_cancel_backend(pg_backend_pid()), pg_sleep(60) FROM ($range) r",
    '57014', 'a scan is cancelled');
is(requests('open_requests'), 0, 'and leaves no request');
unload();
my $cursor = $node->background_psql('postgres', on_error_stop => 0);
$cursor->query_safe('SELECT FROM in_memory.item WHERE code = 1000;'
        . "BEGIN; DECLARE c NO SCROLL CURSOR FOR $range; FETCH c");
is(requests('open_requests'), 1, 'a scan that has gone on has a request open');
sql(q{SELECT pg_terminate_backend(pid, 60000) FROM pg_stat_activity WHERE state = 'idle in transaction'});
is(requests('open_requests'), 0, 'until it is killed');
$cursor->{run}->kill_kill;

change_settings($node, recovery_processor => 'on');
unload();
$cursor = $node->background_psql('postgres');
$cursor->query_safe('SELECT FROM in_memory.item WHERE code = 1000;'
        . "BEGIN; DECLARE c NO SCROLL CURSOR FOR $range; FETCH c");
recovery_reaches($node, 'item', 'partitions_loaded > 2', 'the processor serves such a request');
my $count = () = $cursor->query_safe('FETCH 5 c') =~ /\d+/g;
sql(q{SELECT mmrel.load('in_memory.item')});
$count += () = $cursor->query_safe('FETCH ALL c; COMMIT') =~ /\d+/g;
is(1 + $count, sql("SELECT count(*) FROM ($range) r"), 'a scan outlasts the loading of its index');
$cursor->quit;
is(sql('SELECT bool_and(loaded) FROM mmrel.indexes') . loaded() . requests('unloaded'),
    "t${partitions}f", 'mmrel.load loads the table and its indexes');

# Every snapshot has each code once, while rows move and the table comes and goes.
my %scripts = (
    'range@10' => 'SELECT 1 / (count(*) = (SELECT count(*) FROM on_heap.item WHERE code BETWEEN :a AND :a + 300))::int'
        . ' FROM in_memory.item WHERE code BETWEEN :a AND :a + 300',
    'order@5' => 'SELECT 1 / (ARRAY(SELECT code FROM in_memory.item WHERE code > :a ORDER BY code LIMIT 100) ='
        . ' ARRAY(SELECT code FROM on_heap.item WHERE code > :a ORDER BY code LIMIT 100))::int',
    'move@10' => 'WITH gone AS (DELETE FROM in_memory.item WHERE id = :a RETURNING *) INSERT INTO in_memory.item TABLE gone',
    'load@1'   => q{SELECT mmrel.load('in_memory.item')},
    'unload@1' => q{SELECT mmrel.unload('in_memory.item')});
my @options;
for my $name (sort keys %scripts) {
    append_to_file($node->basedir . '/' . ($name =~ s/@.*//r), "\\set a random(1, 19000)\n$scripts{$name};");
    push @options, '--file', $node->basedir . "/$name";
}
$node->command_ok([ qw(pgbench -n -c 8 -t 100 -M prepared --random-seed 1), @options, 'postgres' ],
    'concurrent scans of a table that is unloaded again and again');
twins_match($node, 'afterwards');

fails_with($node, q{BEGIN; UPDATE in_memory.item SET n = 1 WHERE id = 1; SELECT mmrel.unload('in_memory.item')},
    '25001', 'a transaction cannot unload what it has changed');
fails_with($node, q{BEGIN; DECLARE c CURSOR FOR TABLE in_memory.item; SELECT mmrel.unload('in_memory.item')},
    '55006', 'nor what it is reading');
fails_with($node, q{CREATE TEMP TABLE t () USING mmrel; SELECT mmrel.unload('t')},
    '0A000', 'a temporary table cannot be unloaded');
for my $function (qw(load unload)) {
    fails_with($node, "SELECT mmrel.$function('on_heap.item')", '42809', "$function refuses a heap");
    fails_with($node, "SELECT 'in_memory.item'::regclass::oid AS t \\gset\n"
            . "SET ROLE pg_monitor; SELECT mmrel.$function(:t)", '42501', "$function needs the owner");
}

my $old = $node->background_psql('postgres');
$old->query_safe('BEGIN ISOLATION LEVEL REPEATABLE READ; SELECT');
sql(on_both('UPDATE item SET code = -code WHERE id < 10; UPDATE item SET n = 9 WHERE id = 10'));
unload();
is($old->query_safe(q{SELECT min(code) > 0, max(n) < 9 FROM in_memory.item WHERE id <= 10; COMMIT}),
    't|t', 'an old snapshot keeps its rows');
$old->quit;
twins_match($node, 'in the end');

$node->stop;
done_testing();
