# Runs the twin driver of test/stress against a server.
package MmrelTwin;

use strict;
use warnings;

use Exporter qw(import);
use IPC::Run;
use PostgreSQL::Test::Utils qw(slurp_file);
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

# PostgreSQL has a fault of its own, on heap too. If a crash loses the abort record of a transaction
# that made an unlogged relation, recovery stops at the empty file that the abort left behind.
sub _start_after_crash {
    my ($node) = @_;
    my $data = $node->data_dir;
    my %left_behind = map { $_ => 1 } grep { -z && !-e "${_}_init" } glob "$data/base/*/*";
    until ($node->start(fail_ok => 1)) {
        my @files = slurp_file($node->logfile) =~ /could not create file "(\S+)": File exists/g;
        my $file = "$data/" . ($files[-1] // q{});
        BAIL_OUT('the server did not start') unless delete $left_behind{$file} && -z $file;
        unlink $file or BAIL_OUT("could not remove $file: $!");
    }
    return;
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
    _start_after_crash($node);
    return;
}

1;
