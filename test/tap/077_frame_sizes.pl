# A table's memory follows its rows: half-empty partitions are squeezed, and small tables start small.

use strict;
use warnings;

use MmrelLoad qw(replay start_standby);
use MmrelTest
    qw(answers_match change_settings crash memory_used on_both rows_match start_node twins_match);
use PostgreSQL::Test::Utils qw(append_to_file);
use Test::More;

my $node = start_node('frames', allows_streaming => 1,
    settings => [ 'autovacuum = off', 'mmrel.batch_cost_scale = 0.001' ]);
sub sql { return $node->safe_psql('postgres', shift) }

my $ROWS = 60_000;
my $ROW  = q{i, i % 100, md5(i::text), i * 1000000.25};
sql(on_both(<<~"SQL"));
    CREATE TABLE item (id int PRIMARY KEY, n int, note text, price numeric);
    CREATE INDEX ON item (upper(note));
    INSERT INTO item SELECT $ROW FROM generate_series(1, $ROWS) i
    SQL
my $standby = start_standby($node, 'standby');
rows_match($standby, 'the standby has loaded the table');

my $ROW_BYTES = q{SELECT row_bytes FROM mmrel.table_usage('in_memory.item')};
my $full      = sql($ROW_BYTES);

sub shrinks_to {
    my ($server, $share, $name) = @_;
    local $Test::Builder::Level = $Test::Builder::Level + 1;
    return ok($server->poll_query_until('postgres', "SELECT ($ROW_BYTES) < $full * $share"), $name);
}

my $READS = <<~'SQL';
    SELECT count(*), sum(n), sum(price), sum(hashtext(note)) FROM item;
    SELECT * FROM item WHERE id BETWEEN 5000 AND 5100 ORDER BY id;
    SELECT id FROM item WHERE upper(note) < '01' ORDER BY upper(note);
    SELECT count(*) FROM item a JOIN item b ON b.id = a.id + 10;
    SET mmrel.enable_batch_scan = off;
    SELECT count(*), sum(n), sum(price), sum(hashtext(note)) FROM item
    SQL
my $PLACES = 'SELECT sum(hashtext(concat(id, ctid, xmin))) FROM in_memory.item WHERE id % 10 = 1';
my $places = sql($PLACES);

# A statement on no table, however long, holds nothing back.
my $used = memory_used($node);
sql(on_both('DELETE FROM item WHERE id % 2 = 0'));
my $bystander = $node->background_psql('postgres');
$bystander->query_safe('BEGIN ISOLATION LEVEL REPEATABLE READ; SELECT 1');
shrinks_to($node, 0.65, 'half the rows take little more than half the memory');
$bystander->quit;
ok($node->poll_query_until('postgres', "SELECT used_bytes < $used - $full / 4 FROM mmrel.memory"),
    'which the server has got back');
shrinks_to($standby, 0.65, 'on the standby too');
answers_match($node, $READS, 'reads');

sql(on_both('DELETE FROM item WHERE id % 10 <> 1') . 'VACUUM in_memory.item');
cmp_ok(sql($ROW_BYTES), '<', $full * 0.15, 'VACUUM squeezes at once');
is(sql($PLACES), $places, 'no row has another ctid or xmin');
shrinks_to($standby, 0.15, 'the standby follows');
answers_match($standby, $READS, 'reads on the standby');

sql(on_both('UPDATE item SET n = n + 1, price = price + 1'));
cmp_ok(sql($ROW_BYTES), '<', $full * 0.2, 'updates work on squeezed partitions');
crash($node);
answers_match($node, $READS, 'reads after a crash');
cmp_ok(sql($ROW_BYTES), '<', $full * 0.2, 'partitions are squeezed as they are loaded');

sql(on_both("INSERT INTO item SELECT $ROW FROM generate_series(1, $ROWS) i WHERE i % 10 <> 1"));
cmp_ok(sql($ROW_BYTES), '<', $full * 1.05, 'new rows take the old slots');
twins_match($node, 'refilled');

# Writers drain and refill ranges of both twins, while VACUUM squeezes and readers compare.
sub on_range {
    my ($statement) = @_;
    return join "\n", 'BEGIN;', 'SELECT pg_advisory_xact_lock(:range);',
        (map { "$statement;" =~ s/\bitem\b/$_.item/r } qw(on_heap in_memory)), 'COMMIT;';
}
my $RANGE = 'id BETWEEN :range * 2000 AND :range * 2000 + 1999';

sub compare {
    my ($query) = @_;
    my @sides = map { $query =~ s/\bitem\b/$_.item/r } qw(on_heap in_memory);
    return "SELECT 1 / (($sides[0]) IS NOT DISTINCT FROM ($sides[1]))::int;";
}
my $DIGEST = q{SELECT concat_ws(' ', count(*), sum(n), sum(price), sum(hashtext(note))) FROM item};
my %scripts = (
    drain  => on_range("DELETE FROM item WHERE $RANGE AND id % :step <> 0"),
    refill => on_range("INSERT INTO item SELECT $ROW FROM generate_series(:range * 2000,"
            . ' :range * 2000 + 1999, :step) i ON CONFLICT DO NOTHING'),
    change => on_range("UPDATE item SET n = :step, price = price * 10 % 1e20 WHERE $RANGE"),
    vacuum => 'VACUUM (SKIP_LOCKED) in_memory.item;',
    scan   => compare($DIGEST),
    search => compare("$DIGEST WHERE $RANGE"));
sql(on_both('DELETE FROM item WHERE id >= 20000'));
for my $name (keys %scripts) {
    append_to_file($node->basedir . "/$name", "\\set range random(0, 9)\n\\set step random(2, 9)\n$scripts{$name}\n");
}
my @files = map { ('--file', $node->basedir . "/$_") } sort keys %scripts;
$node->command_ok([ qw(pgbench -n -c 4 -t 150 --random-seed 1), @files, 'postgres' ],
    'readers find the twins equal while frames shrink and grow');
twins_match($node, 'after the writers');
replay($node, $standby);
answers_match($standby, $READS, 'and so does the standby');

# Without an index, a sweep frees only slots. The standby's worker has had its look before that.
change_settings($node, recovery_processor => 'off');
sql(on_both('DROP TABLE item; CREATE TABLE item AS SELECT generate_series(1, 20000) AS id'));
replay($node, $standby);
rows_match($standby, 'the standby has loaded a table without indexes');
$full = sql($ROW_BYTES);
sql(on_both('DELETE FROM item WHERE id % 4 <> 0; VACUUM (INDEX_CLEANUP off) item'));
replay($node, $standby);
sleep 2;
sql('VACUUM in_memory.item');
replay($node, $standby);
shrinks_to($standby, 0.5, 'it squeezes after a late sweep');
$standby->stop;

# The partition that takes new rows stays open without any. Its map alone fills the smallest frame.
answers_match($node, <<~'SQL', 'an emptied partition of 1000 slots is squeezed and refilled');
    CREATE TABLE narrow (id int);
    CREATE INDEX ON narrow ((id + 1));
    INSERT INTO narrow SELECT generate_series(1, 1000);
    DELETE FROM narrow;
    VACUUM (TRUNCATE off) narrow;
    CREATE TABLE neighbour AS SELECT generate_series(1, 3) AS id;
    SELECT count(*) FROM narrow;
    INSERT INTO narrow SELECT generate_series(1, 1000);
    SELECT sum(id) FROM narrow UNION ALL SELECT sum(id) FROM neighbour
    SQL
twins_match($node, 'that partition');

# Heap has no page for a table without rows and indexes.
for my $columns ('n int', 'n int, note text') {
    for my $key (q{}, 'PRIMARY KEY') {
        for my $rows ($key ? 0 : (), 1, 10, 100, 1000) {
            my $values = $columns =~ /text/ ? 'i, i, md5(i::text)' : 'i, i';
            is(sql(on_both(<<~"SQL") . <<~'SQL'), 't|t', "$rows rows of (id $key, $columns) take less than on heap");
                CREATE TABLE small (id int $key, $columns);
                INSERT INTO small SELECT $values FROM generate_series(1, $rows) i
                SQL
                SELECT total_bytes + control_bytes <= pg_total_relation_size('on_heap.small'),
                       row_bytes = (SELECT row_bytes FROM mmrel.estimate('on_heap.small'))
                FROM mmrel.tables WHERE table_name = 'in_memory.small'::regclass;
                DROP TABLE on_heap.small, in_memory.small
                SQL
        }
    }
}

$node->stop;
done_testing();
