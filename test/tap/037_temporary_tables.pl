# A temporary table is for its own backend alone.

use strict;
use warnings;

use MmrelTest qw(start_node);
use Test::More;

my $node  = start_node('main');
my $owner = $node->background_psql('postgres');
$owner->query_safe(<<~"SQL") for qw(heap mmrel);
    CREATE TEMPORARY TABLE t_$_ (id int PRIMARY KEY, secret text) USING $_;
    CREATE TEMPORARY TABLE unindexed_$_ USING $_ AS SELECT 1 id;
    INSERT INTO t_$_ SELECT i, 'mine' FROM generate_series(1, 3) i
    SQL
my $schema = $owner->query_safe('SELECT pg_my_temp_schema()::regnamespace');

# The SQLSTATE, or 00000.
sub outcome_of {
    my ($sql) = @_;
    my (undef, $state) =
        $node->psql('postgres', "\\o /dev/null\n$sql;\n\\echo :SQLSTATE", on_error_stop => 0);
    return $state;
}

for my $sql (
    'TABLE T',
    'SELECT count(*) FROM T',
    'SET enable_seqscan = off; SELECT FROM T WHERE id = 1',
    q{SELECT FROM T WHERE ctid = '(0,1)'},
    'SELECT FROM T FOR UPDATE',
    'INSERT INTO T VALUES (9)',
    'UPDATE T SET secret = NULL',
    'DELETE FROM T',
    q{COPY T TO '/dev/null'},
    'TRUNCATE T',
    'CREATE INDEX ON T (secret)',
    'CREATE TEMPORARY TABLE copy AS TABLE T')
{
    is(outcome_of($sql =~ s/\bT\b/$schema.t_mmrel/r), '0A000', "another backend: $sql");
}

for my $sql (
    'EXPLAIN TABLE T',
    'SELECT FROM T WHERE false',
    'VACUUM ANALYZE T',
    q{SELECT pg_total_relation_size('T')})
{
    my ($ours, $heaps) = map { outcome_of($sql =~ s/\bT\b/$schema.unindexed_$_/r) } qw(mmrel heap);
    is($ours, $heaps, "as for heap: $sql");
}
is($owner->query_safe('TABLE t_mmrel'), $owner->query_safe('TABLE t_heap'), 'the rows are unchanged');
$owner->quit;

my $force = $node->pg_version >= 16 ? 'debug_parallel_query' : 'force_parallel_mode';
is(outcome_of(<<~"SQL"), '25000', "nor may a parallel worker read it, on $_") for qw(heap mmrel);
    CREATE TEMPORARY TABLE t USING $_ AS SELECT 1 id;
    CREATE OR REPLACE FUNCTION peek() RETURNS int PARALLEL SAFE LANGUAGE plpgsql
        AS 'BEGIN RETURN (SELECT id FROM t); END';
    SET $force = on;
    SELECT peek()
    SQL

$node->stop;
done_testing();
