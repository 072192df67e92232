# Every snapshot on a standby finds the twins equal, whatever the primary is doing.

use strict;
use warnings;

use MmrelLoad qw(create_shop replay shop_checks start_load start_standby stop_load write_some);
use MmrelTest qw(change_settings crash fails_with memory_used on_both rows_match start_node);
use PostgreSQL::Test::Utils qw(slurp_file);
use Test::More;

my $primary = start_node(
    'primary',
    allows_streaming => 1,
    settings         => [
        'wal_consistency_checking = mmrel',
        'wal_keep_size = 1GB',
        'mmrel.batch_cost_scale = 0.001',
        'mmrel.enable_hash_join = off'
    ]);
sub change { return $primary->safe_psql('postgres', shift) }
create_shop($primary);

my $load    = start_load($primary);
my $standby = start_standby($primary, 'standby', 'hot_standby_feedback = on');
sub ask { return $standby->safe_psql('postgres', shift) }

# A query that meets a recovery conflict is tried again.
sub twins_stay_equal {
    my ($name) = @_;
    local $Test::Builder::Level = $Test::Builder::Level + 1;
    return $standby->command_ok(
        [ qw(pgbench -n -c 2 -t 100 --max-tries 20), shop_checks($standby), 'postgres' ], $name);
}

twins_stay_equal('loaded amid writes');
like(
    ask('EXPLAIN SELECT sum(visits) FROM in_memory.sale JOIN in_memory.client c ON c.id = client'),
    qr/mmrel Link Join/,
    'the standby follows links'
);

for my $statements (
    q{SELECT mmrel.checkpoint('in_memory.sale'), mmrel.checkpoint('in_memory.client')},
    'VACUUM',
    'CREATE INDEX visits ON in_memory.client (visits)',
    'DROP INDEX in_memory.visits',
    'REINDEX TABLE CONCURRENTLY in_memory.sale',
    'VACUUM FULL in_memory.sale',
    q{SELECT mmrel.unload('in_memory.sale')},
    on_both('ALTER TABLE client ADD extra int DEFAULT 7'))
{
    change($statements);
    replay($primary, $standby);
    twins_stay_equal('after ' . ($statements =~ /^SET/ ? 'a new column' : $statements));
}
$standby->restart;
twins_stay_equal('after a restart of the standby');
stop_load($load);

# Nobody reads, and all rows are replaced many times.
change(on_both('CREATE TABLE job (id int PRIMARY KEY, state int, payload text)'));
my $round = on_both(<<~'SQL') . 'VACUUM in_memory.job;';
    DELETE FROM job;
    INSERT INTO job SELECT i, 0, repeat('p', 200) FROM generate_series(1, 2000) i;
    UPDATE job SET state = 1
    SQL
$standby->append_conf('postgresql.conf', 'hot_standby_feedback = off');
$standby->reload;
$primary->poll_query_until('postgres', 'SELECT backend_xmin IS NULL FROM pg_stat_replication');
change($round x 3);
replay($primary, $standby);
rows_match($standby, 'a new table');
my $before = memory_used($standby);
change($round x 20);
replay($primary, $standby);
cmp_ok(memory_used($standby), '<', $before + 2_000_000,
    'a standby that nobody reads does not grow');
rows_match($standby, 'and has the rows');

change(on_both('BEGIN; TRUNCATE job; INSERT INTO job VALUES (1, 2); ROLLBACK'));
replay($primary, $standby);
rows_match($standby, 'a TRUNCATE that is rolled back');
change(on_both('TRUNCATE job; INSERT INTO job VALUES (1, 2)'));
replay($primary, $standby);
rows_match($standby, 'TRUNCATE');
change(on_both('INSERT INTO job SELECT generate_series(2, 50000)'));
replay($primary, $standby);
$before = memory_used($standby);
change(on_both('DROP TABLE job'));
replay($primary, $standby);
cmp_ok(memory_used($standby), '<', $before - 1_000_000, 'a dropped table leaves the memory');

my $lost = $primary->background_psql('postgres');
$lost->query_safe('BEGIN;' . on_both(q{UPDATE sale SET memo = repeat('lost', 100)}));
replay($primary, $standby);
crash($primary);
$lost->{run}->kill_kill;
write_some($primary, 200);
replay($primary, $standby);
rows_match($standby, 'after a crash of the primary');

fails_with($standby, "SELECT mmrel.$_('in_memory.sale')", qr/25006/, "mmrel.$_ is for the primary")
    for qw(checkpoint unload verify);
unlike(slurp_file($standby->logfile), qr/dropping mmrel table/, 'the standby never lost track');

$primary->safe_psql('template1', 'CREATE DATABASE copy');
$primary->safe_psql('copy',
    'CREATE EXTENSION mmrel; CREATE TABLE t USING mmrel AS SELECT generate_series(1, 100000)');
replay($primary, $standby);
is($standby->safe_psql('copy', 'SELECT count(*) FROM t'), 100_000, 'a table in a new database');
$before = memory_used($standby);
change('DROP DATABASE copy');
replay($primary, $standby);
cmp_ok(memory_used($standby), '<', $before - 2_000_000, 'goes with its database');

change_settings($standby, memory_limit => q{'8MB'}, eviction => 'off');
change(
    on_both(q{INSERT INTO client SELECT i, 0, repeat('n', 500) FROM generate_series(100, 30000) i})
);
replay($primary, $standby);
like(
    slurp_file($standby->logfile),
    qr/dropping mmrel table "client"/,
    'replay goes on past the memory limit'
);
fails_with($standby, 'TABLE in_memory.client', qr/53200/, 'where the table cannot be read');
change_settings($standby, memory_limit => q{'1GB'});
rows_match($standby, 'until the limit is raised');

$_->stop for $standby, $primary;
done_testing();
