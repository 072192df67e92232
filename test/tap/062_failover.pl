# A synchronous standby takes over with its memory, its prepared transactions and every commit, and
# pg_rewind makes the old primary its standby.

use strict;
use warnings;

use MmrelLoad qw(create_shop replay start_load start_standby write_some);
use MmrelTest qw(crash on_both rows_match start_node twins_match);
use Test::More;

my $old = start_node(
    'old',
    allows_streaming => 1,
    settings         => [ 'max_prepared_transactions = 2', 'wal_keep_size = 1GB' ]);
create_shop($old);
$old->safe_psql('postgres', on_both('CREATE TABLE receipt (id int PRIMARY KEY, n int)'));
my $new = start_standby($old, 'new');
sub ask { return $new->safe_psql('postgres', shift) }
$old->safe_psql('postgres',
    q{ALTER SYSTEM SET synchronous_standby_names = '*'; SELECT pg_reload_conf()});
$old->poll_query_until('postgres', q{SELECT sync_state = 'sync' FROM pg_stat_replication});
rows_match($new, 'the standby loads the tables');

my $load = start_load($old);
$old->safe_psql('postgres', join q{},
    map { on_both("INSERT INTO receipt VALUES ($_, 0)") } 1 .. 100);
$old->safe_psql('postgres',
          'BEGIN;'
        . on_both("UPDATE receipt SET n = 1 WHERE id = $_; INSERT INTO receipt VALUES (-$_, 1)")
        . "PREPARE TRANSACTION 'p$_'")
    for 1, 2;
my $unfinished = $old->background_psql('postgres');
$unfinished->query_safe(
    'BEGIN;'
        . on_both(
        'UPDATE receipt SET n = 9 WHERE id > 2; INSERT INTO receipt SELECT generate_series(200, 9000)'
        ));
$old->safe_psql('postgres', on_both('INSERT INTO receipt VALUES (101, 0)'));
$old->stop('immediate');
$_->{run}->kill_kill for $load, $unfinished;
$new->promote;

is(ask('SELECT count(*), bool_and(loaded) FROM mmrel.indexes WHERE index_name::text ~ $$pkey$$'),
    '3|t', 'promotion keeps the indexes in memory');
is(ask('SELECT count(*), sum(n) FROM in_memory.receipt'),
    '101|0', 'every commit is there, and nothing else');
for my $blocked (
    'UPDATE in_memory.receipt SET n = 2 WHERE id = 1',
    'INSERT INTO in_memory.receipt VALUES (-2)'
    )
{
    like(
        ($new->psql('postgres', "SET lock_timeout = 50; $blocked"))[2],
        qr/lock timeout/,
        "a prepared transaction blocks $blocked"
    );
}
ask(q{COMMIT PREPARED 'p1'; ROLLBACK PREPARED 'p2';}
        . on_both('UPDATE receipt SET n = n + 1; INSERT INTO receipt VALUES (200), (-2)'));
is(ask('SELECT count(*), sum(n) FROM in_memory.receipt'),
    '104|104', 'the prepared transactions end');
write_some($new, 300);
twins_match($new, 'the new primary takes changes');

# The old primary goes its own way for a while.
$old->start;
$old->safe_psql('postgres', 'ALTER SYSTEM RESET synchronous_standby_names');
$old->restart;
write_some($old, 100);
$old->safe_psql('postgres', q{SELECT mmrel.checkpoint('in_memory.sale')});
$old->stop;
ask('CHECKPOINT');
$new->command_ok(
    [
        'pg_rewind',       '--no-sync',
        '--target-pgdata', $old->data_dir,
        '--source-server', $new->connstr('postgres')
    ],
    'pg_rewind'
);
$old->append_conf('postgresql.conf', 'port = ' . $old->port);
$old->enable_streaming($new);
$old->start;
write_some($new, 100);
replay($new, $old);
rows_match($old, 'the old primary follows the new one');
$old->promote;
twins_match($old, 'and can take over again');

crash($new);
twins_match($new, 'the new primary recovers');
$_->stop for $old, $new;
done_testing();
