# Long statements are interrupted at ever later points, until they finish. No interruption changes
# the table or keeps memory.

use strict;
use warnings;

use MmrelTest qw(answers_match crash memory_used on_both start_node stay_on_one_cpu twins_match);
use Test::More;

stay_on_one_cpu();
my $node = start_node('work', settings => [ 'autovacuum = off', 'mmrel.recovery_processor = off' ]);
sub sql { return $node->safe_psql('postgres', shift) }

# A timeout that strikes after the statement has finished would hit whatever comes next, so the
# mmrel twin's attempts are all rolled back, and both twins then get the statement undisturbed.
sub interrupt {
    my ($statement, $after_each) = @_;
    my $session = $node->background_psql('postgres', on_error_stop => 0);
    my ($attempts, $state) = (0, '57014');
    for (my $limit = 1; $state eq '57014'; $limit = int($limit * 2.5)) {
        $state = $session->query(<<~"SQL") =~ s/.*\n//sr;
            SET search_path = in_memory;
            SET statement_timeout = $limit;
            $statement;
            \\echo :SQLSTATE
            $after_each;
            RESET statement_timeout;
            SQL
        $attempts++;
    }
    $session->quit;
    note("$attempts attempts");
    return is($state, '00000', $statement);
}

my @CHANGES = (
    'UPDATE item SET n = n / 2',
    'UPDATE item SET id = id + 100000',
    'DELETE FROM item WHERE id % 4 = 0',
    'INSERT INTO item SELECT -id, n, note FROM item WHERE id % 3 = 0',
    'INSERT INTO item TABLE item ON CONFLICT (id) DO UPDATE SET note = upper(item.note)',
    'UPDATE item SET note = repeat(note, 30000) WHERE id = 100001',
    'SELECT count(*) FROM (SELECT FROM item FOR UPDATE) locked',
    'CREATE INDEX ON item (n)',
    'CREATE UNIQUE INDEX ON item (left(note, 40), id)',
    'REINDEX TABLE item',
    'CLUSTER item USING item_n_idx',
    'ALTER TABLE item ALTER n TYPE bigint',
    'ANALYZE item',
);

sql(on_both(<<~'SQL'));
    CREATE TABLE item (id int PRIMARY KEY, n int, note text);
    INSERT INTO item SELECT i, hashint4(i), 'a shared prefix ' || md5(i::text)
    FROM generate_series(1, 12000) i
    SQL
for my $statement (@CHANGES) {
    interrupt("BEGIN; $statement", 'ROLLBACK; ROLLBACK');
    answers_match($node, $statement, 'and undisturbed');
}
twins_match($node, 'after the changes');

my $at_rest = memory_used($node);
interrupt("BEGIN; $_", 'ROLLBACK; ROLLBACK')
    for 'ALTER TABLE item SET ACCESS METHOD heap', q{SELECT mmrel.verify('item')},
    'CREATE TABLE copy USING mmrel AS TABLE item', grep {/INDEX|CLUSTER|ALTER/} @CHANGES;
cmp_ok(memory_used($node), '<', $at_rest + 100_000, 'interrupted builds keep no memory');

# These change no row, and keep whatever progress they made.
for my $statement ('VACUUM (FREEZE) item', q{SELECT mmrel.checkpoint('item')}, 'VACUUM FULL item') {
    sql(on_both('UPDATE item SET n = n / 3 WHERE id % 2 = 1'));
    interrupt($statement, q{});
}
twins_match($node, 'after maintenance');

# Recovering partitions, and building each index on its first use.
sql(on_both('DELETE FROM item WHERE id % 10 = 3'));
crash($node);
interrupt("SELECT count(*) FROM item WHERE $_", q{}) for 'true', 'id = 7', q{left(note, 40) = ''};
twins_match($node, 'after an interrupted recovery');
my $after_interruptions = memory_used($node);
$node->restart;
twins_match($node, 'after an undisturbed recovery');
cmp_ok($after_interruptions, '<', memory_used($node) + 100_000, 'both take the same memory');

$node->stop;
done_testing();
