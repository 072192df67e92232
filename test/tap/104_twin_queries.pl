# Random queries give the same on heap, on mmrel tables under the stock executor, and under mmrel's
# own nodes. SEED and ROUNDS make a longer run.

use strict;
use warnings;

use MmrelQueries qw(random_changes random_query random_settings random_tables);
use MmrelTest qw(crash on_both start_node);
use PostgreSQL::Test::Utils qw(slurp_file);
use File::Basename qw(dirname);
use Test::More;

my $node = start_node(
    'twin_queries',
    extra    => [ '--encoding=UTF8', '--locale=en_US.UTF-8' ],
    settings => [ 'max_parallel_workers_per_gather = 2', q{timezone = 'America/New_York'} ]);
$node->safe_psql('postgres', slurp_file(dirname(__FILE__) . '/data/outcomes.sql'));

my %uses;

sub queries_agree {
    my ($name, $before, $after) = @_;
    my $queries = join q{}, map {
        sprintf "SELECT compare(\$q\$%s\$q\$, '{%s}');\n", random_query(), join q{,}, random_settings()
    } 1 .. 40;
    my $report = $node->safe_psql('postgres', "$before; $queries $after");
    $uses{$_}++ for $report =~ /^used (.*)$/mg;
    return is($report =~ s/^(used .*)?(\n|\z)//mgr, q{}, $name);
}

my $first = $ENV{SEED} // 1;
for my $seed ($first .. $first + ($ENV{ROUNDS} // 3) - 1) {
    srand $seed;
    $node->safe_psql('postgres', on_both(random_tables()));
    queries_agree("seed $seed: as loaded", q{}, q{});
    queries_agree("seed $seed: with changes of its own", 'BEGIN;' . on_both(random_changes()),
        $seed % 2 ? 'COMMIT' : 'ROLLBACK');
    $node->safe_psql('postgres', on_both(random_changes()));
    crash($node) if $seed == $first;
    queries_agree("seed $seed: serializable", 'BEGIN ISOLATION LEVEL SERIALIZABLE', 'COMMIT');
    queries_agree("seed $seed: after changes", q{}, q{});
    $node->safe_psql('postgres', on_both('DROP TABLE t0, t1, t2, t3, t4'));
}

cmp_ok($uses{$_}, '>', 0, "plans had: $_")
    for 'Scan', 'Link Join', 'Tree Merge', 'Tree Join', 'Hash Index Join', 'Hash Join', 'Sort Merge',
    'Index Scan', 'Nested Loop', 'Right Semi', 'Right Anti',
    qw(Aggregate Partial Sort Unique Window Inner Left Right Full Semi Anti);

$node->stop;
done_testing();
