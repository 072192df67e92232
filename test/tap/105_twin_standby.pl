# A standby keeps the twins in memory through the twin driver's random work and DDL. After its
# promotion they must be equal, and pass mmrel.verify. SEED and ROUNDS make a longer run.

use strict;
use warnings;

use IPC::Run;
use MmrelLoad               qw(replay start_standby);
use MmrelTest               qw(start_node);
use MmrelTwin               qw(twins_are_equal);
use PostgreSQL::Test::Utils qw(slurp_file);
use Test::More;

my $primary = start_node(
    'primary',
    allows_streaming => 1,
    settings         => [ 'max_connections = 30', 'shared_buffers = 32MB', 'wal_keep_size = 1GB' ]);

# A recovery conflict may end the session, so each round has its own.
my $READER = <<~'SH';
    while :; do psql -X -q -d "$1" -c 'SELECT mmrel.load(c.oid) FROM pg_class c JOIN pg_am a ON a.oid = relam
        WHERE amname = $$mmrel$$ AND relpersistence = $$p$$' >/dev/null; sleep 0.05; done
    SH

my %STEPS = (rows => 1500, ddl => 300, parallel => 60);
my $first = $ENV{SEED} // 1;
for my $seed ($first .. $first + ($ENV{ROUNDS} // 1) - 1) {
    for my $mode (sort keys %STEPS) {
        my $standby =
            start_standby($primary, "${mode}_$seed", 'max_standby_streaming_delay = 100ms');
        my $reader = IPC::Run::start([ 'sh', '-c', $READER, 'sh', $standby->connstr('postgres') ],
            '>&', '/dev/null');
        twins_are_equal($primary, "$mode, seed $seed",
            '--mode', $mode, '--seed', $seed, '--steps', $STEPS{$mode});
        replay($primary, $standby);
        $reader->kill_kill;
        $standby->promote;
        twins_are_equal($standby, 'on the promoted standby', '--mode', $mode, '--compare-only');
        unlike(
            slurp_file($standby->logfile),
            qr/dropping mmrel table|damaged|terminated by signal/,
            'it never lost track'
        );
        $standby->stop('immediate');
    }
}

$primary->stop;
done_testing();
