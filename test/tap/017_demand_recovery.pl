# A statement recovers the partitions that it needs, and the recovery processor the rest.

use strict;
use warnings;

use MmrelTest qw(
    change_settings crash memory_used on_both recovery_figure recovery_reaches start_node
    twins_match
);
use Test::More;

my $node =
    start_node('demand', settings => [ 'autovacuum = off', 'mmrel.recovery_processor = off' ]);
sub sql { return $node->safe_psql('postgres', shift) }
sub loaded { return recovery_figure($node, shift, 'partitions_loaded') }
sub absent { return recovery_figure($node, shift, 'partitions_absent') }

sub create {
    my ($table, $rows) = @_;
    return sql(on_both(<<~"SQL") . "SELECT mmrel.checkpoint('in_memory.$table')");
        CREATE TABLE $table (id int, n int, note text);
        INSERT INTO $table SELECT i, 0, lpad(i::text, 1000) FROM generate_series(1, $rows) i
        SQL
}

# Every partition has an image, a bin, and records in the unsorted log.
create('item', 3000);
sql(on_both('UPDATE item SET n = n + 1 WHERE id % 10 = 0') . 'VACUUM in_memory.item');
sql(on_both('UPDATE item SET n = n + 2 WHERE id % 15 = 0; DELETE FROM item WHERE id % 77 = 0'));
my $partitions = loaded('item');
my $tid = sql('SELECT ctid FROM in_memory.item WHERE id = 1500');
my $xmins = q{SELECT count(DISTINCT xmin::text), sum(hashtext(id || ' ' || xmin))
              FROM in_memory.item WHERE id BETWEEN 1 AND 1400};
my $xmins_before = sql($xmins);
like($xmins_before, qr/^3[|]/, 'three transactions have written the rows');
crash($node);

is(loaded('item'), q{}, 'the server starts without opening the table');
is(sql('SELECT id FROM in_memory.item LIMIT 1'), 1, 'a scan with a limit');
is(loaded('item') . q{ } . absent('item'), '1 ' . ($partitions - 1), 'recovers one partition');
is(sql("SELECT id, n FROM in_memory.item WHERE ctid = '$tid'"), '1500|3', 'a look-up by TID');
is(loaded('item'), 2, 'recovers one more');
sql(on_both('INSERT INTO item VALUES (0, 0, NULL)'));
cmp_ok(loaded('item'), '<=', 3, 'an insert recovers at most one');

# Each pass moves the absent partitions' records, and frees the pages where they were.
my $absent = absent('item');
for my $pass ('VACUUM in_memory.item', (q{SELECT mmrel.checkpoint('in_memory.item')}) x 2) {
    sql(on_both(q{INSERT INTO item VALUES (-1, 0, 'pass')}) . $pass);
    is(recovery_figure($node, 'item', 'log_bytes, partitions_absent'),
        "0|$absent", "$pass sorts the log and loads nothing");
}
twins_match($node, 'recovered after those passes');
is(absent('item'), 0, 'a full scan recovers the rest');

is(sql($xmins), $xmins_before, 'xmin survives a crash and checkpoints');
sql('VACUUM (FREEZE) in_memory.item');
is(sql($xmins), $xmins_before, 'and freezing');
sql(on_both('CREATE INDEX ON item (id)'));
$node->restart;
is(sql('SET enable_seqscan = off; SELECT n FROM in_memory.item WHERE id = 30'), 3, 'an index scan');
is(absent('item'), 0, 'recovers the whole table if no order is saved');
is(sql($xmins), $xmins_before, 'xmin survives a clean restart');

# The processor loads 128 partitions of 32 kB at a time, and stops at 7/8 of the memory limit. With
# room for a little more than two such steps, what it leaves absent shows the order of its work.
sql(on_both('DROP TABLE item'));
create(cold => 9000);
create(hot => 9000);
create(small => 3000);
sql(on_both('UPDATE hot SET n = 1 WHERE id % 5 = 0'));
$node->restart;
sql("SELECT FROM in_memory.$_ LIMIT 1") for qw(cold hot small);
my $limit_kb = int((memory_used($node) / 1024 + 9 * 1024) * 8 / 7);
change_settings($node, memory_limit => "'${limit_kb}kB'", eviction => 'off');
change_settings($node, recovery_processor => 'on');
recovery_reaches($node, 'small', 'partitions_absent = 0', 'a small table is loaded first');
recovery_reaches($node, 'hot', 'partitions_loaded > 100', 'then the one with recent changes');
is(loaded('cold'), 1, 'while the other waits');

change_settings($node, memory_limit => q{'1GB'});
recovery_reaches($node, $_, 'partitions_absent = 0', "with room, $_ is loaded") for qw(hot cold);
crash($node);
ok($node->poll_query_until('postgres', 'SELECT bool_and(loaded) FROM mmrel.tables'),
    'after a crash the processor loads tables that nobody has used');
twins_match($node, 'loaded by the processor');

$node->stop;
done_testing();
