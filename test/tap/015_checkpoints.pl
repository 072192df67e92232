# Partitions get new images for each of the four causes, and so a busy table's file levels off.

use strict;
use warnings;

use MmrelTest qw(
    change_settings crash on_both processor_pid recovery_figure recovery_reaches start_node
    twins_match
);
use Test::More;

my $node = start_node('checkpoints', settings => ['autovacuum = off']);
sub sql { return $node->safe_psql('postgres', shift) }

my @CAUSES = qw(count age space request);

# Returns the causes that have made checkpoints of the table so far.
sub causes {
    my ($table) = @_;
    return join q{ }, grep { recovery_figure($node, $table, "checkpoints_by_$_") > 0 } @CAUSES;
}

# The restart sets the counts to zero.
sql(on_both(<<~"SQL") . "SELECT mmrel.checkpoint('in_memory.by_$_')") for @CAUSES;
    CREATE TABLE by_$_ (id int, n int, note text);
    INSERT INTO by_$_ SELECT i, 0, lpad(i::text, 100) FROM generate_series(1, 30000) i
    SQL
$node->restart;

sql(on_both('UPDATE by_request SET n = 1 WHERE id IN (1, 30000)'));
is(recovery_figure($node, 'by_request', 'log_bytes > 0, bin_bytes'), 't|0', 'changes are logged');
sql('VACUUM in_memory.by_request');
is(recovery_figure($node, 'by_request', 'log_bytes, bin_bytes > 0'), '0|t', 'VACUUM sorts them');
is(causes('by_request'), q{}, 'a few changes call for no image');
sql(q{SELECT mmrel.checkpoint('in_memory.by_request')});
is(recovery_figure($node, 'by_request', 'bin_bytes, checkpoints_by_request'),
    '0|2', 'a request gives the changed partitions an image, and no other');

# Longer notes would move rows, and shorter ones free space.
my $rewrite = 'SET note = rpad(md5(note), 100, md5(note))';
change_settings($node, checkpoint_updates => 1_000_000);
sql(on_both("UPDATE by_space $rewrite WHERE id <= 6000"));
recovery_reaches($node, 'by_space', 'log_bytes = 0', 'the processor sorts a long log');
is(causes('by_space'), 'space', 'a bin that rivals its image is a cause');

change_settings($node, checkpoint_updates => 10);
sql(on_both("UPDATE by_count $rewrite WHERE id % 5 = 0"));
recovery_reaches($node, 'by_count', 'log_bytes + bin_bytes = 0', 'busy partitions lose their bins');
like(causes('by_count'), qr/^count(?: space)?$/, 'the update count is a cause');

my $first = processor_pid($node);
sql("SELECT pg_terminate_backend($first, 60000)");
isnt(processor_pid($node), $first, 'a terminated processor comes back');

sql(on_both('UPDATE by_age SET n = 1 WHERE id = 1'));
change_settings($node, checkpoint_age => 1);
recovery_reaches($node, 'by_age', 'log_bytes + bin_bytes = 0', 'one change is sorted in time');
is(causes('by_age'), 'age', 'age is a cause');

crash($node);
twins_match($node, 'images of every cause');
sql(on_both('DROP TABLE ' . join ', ', map {"by_$_"} @CAUSES));

# Each turn rewrites a fortieth of the rows, and replaces the oldest hundredth.
my ($ROWS, $ROW_BYTES) = (20_000, 4 + 100);
change_settings($node, checkpoint_age => 3600, checkpoint_updates => 1000);
for my $processor (qw(on off)) {
    my $table = "churned_$processor";
    change_settings($node, recovery_processor => $processor);
    sql(on_both(<<~"SQL"));
        CREATE TABLE $table (id int PRIMARY KEY, note text);
        INSERT INTO $table SELECT i, lpad(i::text, 100) FROM generate_series(0, $ROWS - 1) i;
        DO \$\$ BEGIN
          FOR turn IN 0 .. 249 LOOP
            UPDATE $table $rewrite
              WHERE id = ANY (ARRAY(SELECT generate_series(turn * 201, turn * 200 + $ROWS, 40)));
            DELETE FROM $table WHERE id < (turn + 1) * 200;
            INSERT INTO $table
              SELECT $ROWS + turn * 200 + i, lpad(i::text, 100) FROM generate_series(0, 199) i;
            COMMIT;
          END LOOP;
        END \$\$
        SQL
    my $size = sql("SELECT pg_relation_size('in_memory.$table')") / ($ROWS * $ROW_BYTES);
    cmp_ok($size, '<=', 3, "processor $processor: the file stays within three times the data");
    note("the file is $size times the data");
}
crash($node);
twins_match($node, 'reused pages');

$node->stop;
done_testing();
