# Unlogged tables, temporary tables and asynchronous commits give up only what they say.

use strict;
use warnings;

use MmrelTest qw(crash on_both recovery_figure start_node twins_match);
use Test::More;

my $node = start_node('relaxed', settings => [ 'autovacuum = off', 'wal_writer_delay = 10s' ]);
sub sql { return $node->safe_psql('postgres', shift) }

sub fill {
    my ($table) = @_;
    return <<~"SQL";
        INSERT INTO $table SELECT i, md5(i::text) FROM generate_series(1, 10000) i;
        UPDATE $table SET note = md5(note) WHERE id % 3 = 0;
        DELETE FROM $table WHERE id % 7 = 0;
        SQL
}

# What is left for the others is their commit records.
my %wal = map { $_ => sql(<<~"SQL") } qw(logged unlogged temp);
    CREATE @{[ $_ eq 'logged' ? q{} : $_ ]} TABLE t (id int PRIMARY KEY, note text) USING mmrel;
    SELECT pg_current_wal_insert_lsn() AS start \\gset
    @{[ fill('t') ]}
    SELECT FROM mmrel.checkpoint('t');
    SELECT pg_current_wal_insert_lsn() - :'start';
    DROP TABLE t;
    SQL
cmp_ok($wal{logged}, '>', 400_000, 'a logged table writes WAL');
cmp_ok($wal{$_}, '<', 30_000, "$_ rows write none") for qw(unlogged temp);

sql(on_both('CREATE UNLOGGED TABLE cache (id int PRIMARY KEY, note text)'));
for my $round (1, 2) {
    sql(on_both(fill('cache')) . q{SELECT mmrel.checkpoint('in_memory.cache')});
    sql(on_both('DELETE FROM cache WHERE id % 100 = 0') . 'VACUUM in_memory.cache');
    sql(on_both(q{UPDATE cache SET note = 'last' WHERE id % 100 = 1}));
    is(recovery_figure($node, 'cache', 'least(image_bytes, bin_bytes, log_bytes) > 0'),
        't', "round $round: an unlogged table has images, bins and a log");
    $node->restart;
    twins_match($node, "round $round: a clean restart keeps them");
    sql(q{SELECT mmrel.checkpoint('in_memory.cache'); CHECKPOINT});
    crash($node);
    is(sql('SELECT count(*) FROM in_memory.cache'), 0, "round $round: a crash empties the table");
}

# Each transaction adds the next number, and adds it to the total in another table.
sql(on_both('CREATE TABLE entry (id int); CREATE TABLE total AS SELECT 0 AS sum'));

sub commit_asynchronously {
    my ($from, $to) = @_;
    my $change = on_both('INSERT INTO entry VALUES (%1$d); UPDATE total SET sum = sum + %1$d');
    return join q{}, 'SET synchronous_commit = off;',
        map { sprintf "BEGIN; $change COMMIT;", $_ } $from .. $to;
}

# The server's checkpoint makes the first hundred safe. VACUUM sorts commits that are not.
sql(commit_asynchronously(1, 100) . 'CHECKPOINT');
sql(      commit_asynchronously(101, 200)
        . 'VACUUM in_memory.entry;'
        . commit_asynchronously(201, 300));
crash($node);
my ($count, $last, $sum) = split /[|]/,
    sql('SELECT count(*), max(id), (TABLE in_memory.total) FROM in_memory.entry');
note("$count commits survived");
cmp_ok($count, '>=', 100, 'asynchronous commits survive once they are flushed');
is($last, $count, 'those that survive are the first ones');
is($sum, $count * ($count + 1) / 2, 'and each is whole');
twins_match($node, 'the same ones as on heap');

$node->stop;
done_testing();
