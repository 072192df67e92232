# Random statements keep a heap table and its mmrel twin equal, also across crashes.

use strict;
use warnings;

use IPC::Run;
use PostgreSQL::Test::Cluster;
use Test::More;

my $CONNECTION_LOST = 2;

my $node = PostgreSQL::Test::Cluster->new('twin');
$node->init;
$node->append_conf('postgresql.conf', "shared_preload_libraries = 'mmrel'\nlog_statement = none");
$node->start;

my @twin = ($ENV{MMREL_TWIN}, $node->connstr('postgres'));

# Returns the number of rows that were compared.
sub twins_are_equal {
    my ($name, @options) = @_;
    my $output = q{};
    ok(IPC::Run::run([ @twin, @options ], '>&', \$output), $name) or diag($output);
    return $output =~ /equal: (\d+) rows/ ? $1 : 0;
}

sub crash_amid_statements {
    my ($seed) = @_;
    my $output = q{};
    my $target = $node->safe_psql('postgres', 'SELECT txid_current() + 150');
    my $driver = IPC::Run::start([ @twin, '--continue', '--seed', $seed, '--steps', 100_000 ],
        '>&', \$output);
    $node->poll_query_until('postgres', "SELECT txid_current() > $target");
    $node->stop('immediate');
    $driver->finish;
    is($driver->result, $CONNECTION_LOST, "seed $seed: equal until the crash") or diag($output);
    $node->start;
    return;
}

my $recovered_rows = 0;
for my $seed (1 .. 3) {
    twins_are_equal("seed $seed: new twins", '--seed', $seed, '--steps', 800);

    # Recovery starts once from the tables' pages, and otherwise from the WAL that made them.
    $node->safe_psql('postgres', 'CHECKPOINT') if $seed == 2;
    crash_amid_statements($seed + 100);
    $recovered_rows += twins_are_equal("seed $seed: after the crash", '--compare-only');

    twins_are_equal("seed $seed: changed after recovery",
        '--continue', '--seed', $seed + 200, '--steps', 300);
}
cmp_ok($recovered_rows, '>', 500, 'the crashes had rows to lose');

$node->restart;
twins_are_equal('after a clean restart', '--compare-only');

$node->safe_psql('postgres', 'INSERT INTO twin_mmrel.item (id) VALUES (-1)');
my $complaint = q{};
IPC::Run::run([ @twin, '--compare-only' ], '>&', \$complaint);
like($complaint, qr/the twins differ/, 'the driver notices a stray row');

$node->stop;
done_testing();
