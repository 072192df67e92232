# mmrel.verify rebuilds a partition that is damaged in memory from the table's file.

use strict;
use warnings;

use MmrelTest qw(crash fails_with on_both start_node twins_match);
use Test::More;

my $node =
    start_node('memory', settings => [ 'autovacuum = off', 'mmrel.recovery_processor = off' ]);
sub sql { return $node->safe_psql('postgres', shift) }

sql(on_both(<<~'SQL') . <<~'SQL');
    CREATE TABLE item (id int PRIMARY KEY, n int, note text);
    INSERT INTO item SELECT i, 0, md5(i::text) FROM generate_series(1, 3000) i
    SQL
    CREATE FUNCTION damage(regclass, int) RETURNS void
      AS '$libdir/mmrel', 'mmrel_damage_partition' LANGUAGE c;
    SQL

my $changes = on_both(<<~'SQL');
    UPDATE item SET n = n + 1 WHERE id % 20 = 0;
    UPDATE item SET note = repeat(md5(note), 2000) WHERE id = 7;
    DELETE FROM item WHERE id = (SELECT min(id) FROM item WHERE id > 10);
    INSERT INTO item SELECT max(id) + 1, 0, 'added' FROM item
    SQL

sub is_rebuilt {
    my ($partition, $name, $before, $after) = @_;
    my (undef, $stdout, $stderr) = $node->psql('postgres', <<~"SQL");
        @{[ $before // q{} ]}
        SELECT FROM damage('in_memory.item', $partition);
        SELECT mmrel.verify('in_memory.item');
        @{[ $after // q{} ]}
        SQL
    is_deeply(
        [ $stderr =~ /(?:WARNING|ERROR): +(.*)/g ],
        [qq{partition $partition of mmrel table "item" is damaged in memory}],
        "$name: one warning");
    is($stdout, 't', "$name: the table is sound again");
    twins_match($node, $name);
    return;
}

sql($changes);
is_rebuilt(0, 'from the log');
sql("SELECT mmrel.checkpoint('in_memory.item'); $changes VACUUM; $changes");
sql("BEGIN; $changes ROLLBACK");
is_rebuilt($_, "partition $_ from an image, a bin and the log") for 0, 2;
is_rebuilt(0, "amid a transaction that ends in $_", "BEGIN; $changes", "$changes $_")
    for qw(COMMIT ROLLBACK);

# The reader takes its snapshot elsewhere, since the rebuild waits for a lock on the table.
my $reader = $node->background_psql('postgres');
my $digest = 'SELECT count(*), sum(hashtext(t::text)) FROM %s.item t';
my $old =
    $reader->query_safe('BEGIN ISOLATION LEVEL REPEATABLE READ;' . sprintf $digest, 'on_heap');
sql("$changes SELECT mmrel.checkpoint('in_memory.item'); $changes");
is_rebuilt(0, 'under an old snapshot');
is($reader->query_safe(sprintf $digest, 'in_memory'), $old, 'which still sees the old versions');
$reader->quit;

sql("$changes VACUUM; $changes");
crash($node);
twins_match($node, 'later work is recovered');

fails_with($node, <<~'SQL', qr/XX001: partition 0 /, 'a temporary table cannot be rebuilt');
    CREATE TEMP TABLE passing USING mmrel AS SELECT 1;
    SELECT damage('passing', 0);
    SELECT mmrel.verify('passing');
    SQL

$node->stop;
done_testing();
