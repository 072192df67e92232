# A few rounds of `make soak`: random kills amid concurrent writers lose and invent nothing, on the
# primary or on its standbys.

use strict;
use warnings;

use Carp qw(croak);
use File::Copy qw(copy);
use IPC::Run;
use PostgreSQL::Test::Cluster;
use PostgreSQL::Test::Utils;
use Test::More;

my $ROUNDS = 8;

# Its rounds have most kinds of event.
my $SEED = 141;

my $node = PostgreSQL::Test::Cluster->new('soak');
$node->init;
$node->append_conf('postgresql.conf', q{shared_preload_libraries = 'mmrel'});

my $output = q{};
my @twin = ($ENV{MMREL_TWIN}, $node->connstr('postgres'));
IPC::Run::run([ @twin, '--soak', $node->data_dir, '--rounds', $ROUNDS, '--seed', $SEED ], '>&', \$output);
note($output);

# The driver leaves the servers' logs beside their data. The runner looks for failed assertions in
# the log folder.
for my $log (glob $node->data_dir . '*.log') {
    copy($log, $PostgreSQL::Test::Utils::log_path) or croak "$log: $!";
}

like($output, qr/^$ROUNDS passed, 0 failed$/m, 'every round passes');
like($output, qr/^[1-9]\d+ commits were acknowledged$/m, 'the kills had commits to lose');
like($output, qr/^[1-9]\d* reads on standbys/m, 'the standbys were read meanwhile');
like($output, qr/ $_;/, "the rounds had: $_")
    for 'failover', 'reindexed', 'many subtransactions open', 'lasting writer prepared';

done_testing();
