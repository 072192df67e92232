# Random sessions that repeat their statements print the same on heap and on mmrel tables, errors
# included. SEED and ROUNDS make a longer run. Each session is left beside the server's log.

use strict;
use warnings;

use MmrelScripts qw(scripts_agree);
use MmrelSessions qw(random_session session_tables);
use MmrelTest qw(on_both rows_match start_node);
use PostgreSQL::Test::Utils qw(append_to_file);
use Test::More;

my $node = start_node('twin_sessions', settings => [ 'autovacuum = off', 'max_parallel_workers_per_gather = 0' ]);
$node->safe_psql('postgres', 'CREATE ROLE clerk; CREATE ROLE keeper');

my $printed = q{};
my $first   = $ENV{SEED} // 1;
for my $seed ($first .. $first + ($ENV{ROUNDS} // 4) - 1) {
    srand $seed;
    $node->safe_psql('postgres', on_both(session_tables()));
    my $session = random_session(120);
    append_to_file("$PostgreSQL::Test::Utils::log_path/session_$seed.sql", $session);
    $printed .= scripts_agree($node, "seed $seed", $session);
    rows_match($node, "seed $seed: the rows");
    $node->safe_psql('postgres', on_both('DROP TABLE account, entry; DROP FUNCTION twice'));
}

ok(index($printed, $_) >= 0, "statements ended with: $_")
    for 'UPDATE 1', 'INSERT 0 1', 'division by zero', 'violates foreign key',
    map {"permission denied for $_"} qw(function schema table);

$node->stop;
done_testing();
