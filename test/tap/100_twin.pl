# Random statements keep a heap table and its mmrel twin equal, also across crashes.

use strict;
use warnings;

use IPC::Run;
use MmrelTwin qw(crash_amid twins_are_equal);
use PostgreSQL::Test::Cluster;
use Test::More;

my $node = PostgreSQL::Test::Cluster->new('twin');
$node->init;
$node->append_conf('postgresql.conf', "shared_preload_libraries = 'mmrel'\nlog_statement = none");
$node->start;

my $recovered_rows = 0;
for my $seed (1 .. 3) {
    twins_are_equal($node, "seed $seed: new twins", '--seed', $seed, '--steps', 800);

    # Recovery starts once from the tables' pages, and otherwise from the WAL that made them.
    $node->safe_psql('postgres', 'CHECKPOINT') if $seed == 2;
    crash_amid($node, "seed $seed: equal until the crash", '--seed', $seed + 100);
    my $summary = twins_are_equal($node, "seed $seed: after the crash", '--compare-only');
    $recovered_rows += $summary =~ /equal: (\d+) rows/ ? $1 : 0;

    twins_are_equal($node, "seed $seed: changed after recovery",
        '--continue', '--seed', $seed + 200, '--steps', 300);
}
cmp_ok($recovered_rows, '>', 500, 'the crashes had rows to lose');

$node->restart;
twins_are_equal($node, 'after a clean restart', '--compare-only');

$node->safe_psql('postgres', 'INSERT INTO twin_mmrel.item (id) VALUES (-1)');
my $complaint = q{};
IPC::Run::run([ $ENV{MMREL_TWIN}, $node->connstr('postgres'), '--compare-only' ],
    '>&', \$complaint);
like($complaint, qr/the twins differ/, 'the driver notices a stray row');

$node->stop;
done_testing();
