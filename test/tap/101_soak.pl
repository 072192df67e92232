# A few rounds of `make soak`: random kills amid concurrent writers lose and invent nothing.

use strict;
use warnings;

use IPC::Run;
use PostgreSQL::Test::Cluster;
use Test::More;

my $ROUNDS = 8;

my $node = PostgreSQL::Test::Cluster->new('soak');
$node->init;
$node->append_conf('postgresql.conf', q{shared_preload_libraries = 'mmrel'});

my $output = q{};
my @twin = ($ENV{MMREL_TWIN}, $node->connstr('postgres'));
IPC::Run::run([ @twin, '--soak', $node->data_dir, '--rounds', $ROUNDS ], '>&', \$output);
note($output);
like($output, qr/^$ROUNDS passed, 0 failed$/m, 'every round passes');
like($output, qr/^[1-9]\d+ commits were acknowledged$/m, 'the kills had commits to lose');

done_testing();
