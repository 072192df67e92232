# Each mode of the twin test while eviction never stops: with almost no memory, and with every block
# moving back and forth.

use strict;
use warnings;

use MmrelTwin qw(twins_are_equal);
use PostgreSQL::Test::Cluster;
use Test::More;

my %STEPS = (rows => 600, ddl => 300, interleaved => 1000, parallel => 40);

my $node = PostgreSQL::Test::Cluster->new('twin');
$node->init;
$node->append_conf('postgresql.conf', $_)
    for q{shared_preload_libraries = 'mmrel'}, 'log_statement = none',
    'max_prepared_transactions = 10', 'mmrel.debug_eviction = on';

my $seed = 0;
for my $limit ('1MB', '64MB') {
    $node->append_conf('postgresql.conf', "mmrel.memory_limit = $limit");
    $node->start;
    for my $mode (sort keys %STEPS) {
        twins_are_equal($node, "$mode within $limit",
            '--mode', $mode, '--seed', ++$seed, '--steps', $STEPS{$mode});
    }
    is($node->safe_psql('postgres', 'SELECT misses > 0 FROM mmrel.memory'),
        't', "rows were read from the swap file within $limit");
    $node->stop;
}

done_testing();
