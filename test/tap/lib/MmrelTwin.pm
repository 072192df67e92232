# Runs the twin driver of test/stress against a server.
package MmrelTwin;

use strict;
use warnings;

use Exporter qw(import);
use IPC::Run;
use Test::More;

our @EXPORT_OK = qw(crash_amid twins_are_equal);

my $CONNECTION_LOST = 2;

sub _command {
    my ($node, @options) = @_;
    return [ $ENV{MMREL_TWIN}, $node->connstr('postgres'), @options ];
}

# Returns the driver's summary.
sub twins_are_equal {
    my ($node, $name, @options) = @_;
    local $Test::Builder::Level = $Test::Builder::Level + 1;
    my $output = q{};
    my $equal = IPC::Run::run(_command($node, @options), '>&', \$output);

    # REINDEX CONCURRENTLY skips exclusion constraints. Any other warning may report a leak.
    ok($equal && $output !~ /^WARNING: +(?!cannot reindex)\S/m, $name) or diag($output);
    return $output;
}

# Stops the server abruptly while the driver works on the existing twins, and starts it again.
sub crash_amid {
    my ($node, $name, @options) = @_;
    local $Test::Builder::Level = $Test::Builder::Level + 1;
    my $output = q{};
    my $target = $node->safe_psql('postgres', 'SELECT txid_current() + 150');
    my $driver = IPC::Run::start(_command($node, @options, '--continue', '--steps', 100_000),
        '>&', \$output);
    $node->poll_query_until('postgres', "SELECT txid_current() > $target");
    $node->stop('immediate');
    $driver->finish;
    is($driver->result, $CONNECTION_LOST, $name) or diag($output);
    $node->start;
    return;
}

1;
