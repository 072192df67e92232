# Schema changes and rewrites are recovered with their transaction.

use strict;
use warnings;

use MmrelTest qw(crash memory_used on_both start_node twins_match);
use Test::More;

# Under wal_level = minimal the server skips WAL for files that are new in their transaction.
my $node = start_node('ddl', settings => [ 'wal_level = minimal', 'wal_skip_threshold = 0' ]);

my %changes = (
    truncated =>
        'TRUNCATE %1$s; INSERT INTO %1$s VALUES (1); TRUNCATE %1$s; INSERT INTO %1$s VALUES (2)',
    dropped => 'DROP TABLE %1$s',
    recreated => 'DROP TABLE %1$s; CREATE TABLE %1$s AS SELECT generate_series(1, 3000) AS id',
    widened =>
        q{ALTER TABLE %1$s ADD extra text DEFAULT 'x'; UPDATE %1$s SET extra = note WHERE id < 900},
    narrowed => 'ALTER TABLE %1$s DROP note; INSERT INTO %1$s VALUES (0); UPDATE %1$s SET n = 1',
    retyped => 'ALTER TABLE %1$s ALTER id TYPE numeric; DELETE FROM %1$s WHERE id < 100',
    indexed => 'UPDATE %1$s SET n = -n; CREATE UNIQUE INDEX ON %1$s (n, upper(note))',
    clustered =>
        'DELETE FROM %1$s WHERE id < 100; CLUSTER %1$s USING %1$s_pkey; UPDATE %1$s SET n = 0',
    copied =>
        "TRUNCATE %1\$s; COPY %1\$s (id) FROM stdin (FREEZE);\n1\n2\n\\.\nDELETE FROM %1\$s WHERE id = 1",
);

# Gives each change a table of its own, and returns the SQL of the changes.
sub prepare_changes {
    my ($outcome) = @_;
    my ($tables, $sql) = (q{}, q{});
    for my $change (sort keys %changes) {
        $tables .= on_both(<<~"SQL");
            CREATE TABLE ${change}_$outcome (id int PRIMARY KEY, n int, note text);
            INSERT INTO ${change}_$outcome SELECT i, i, md5(i::text) FROM generate_series(1, 2000) i
            SQL
        $sql .= on_both(sprintf $changes{$change}, "${change}_$outcome");
    }
    $node->safe_psql('postgres', $tables);
    return $sql;
}

my %sql = map { $_ => prepare_changes($_) } qw(committed aborted unfinished);
my $session = $node->background_psql('postgres');
$session->query_safe("BEGIN; $sql{unfinished}");
$node->safe_psql('postgres', "BEGIN; $sql{aborted} ROLLBACK; BEGIN; $sql{committed} COMMIT;");
crash($node);
$session->quit;
twins_match($node, 'committed, aborted and unfinished schema changes');

$node->safe_psql('postgres',
    "BEGIN; $sql{unfinished} COMMIT; CHECKPOINT; BEGIN; $sql{aborted} COMMIT;");
crash($node);
twins_match($node, 'the same changes made again');

$node->safe_psql('postgres',
    on_both('CREATE TABLE moved (id int PRIMARY KEY) USING heap') . <<~'SQL');
    INSERT INTO on_heap.moved SELECT generate_series(1, 5000);
    INSERT INTO in_memory.moved SELECT generate_series(1, 5000);
    ALTER TABLE in_memory.moved SET ACCESS METHOD mmrel;
    ALTER TABLE in_memory.widened_committed SET ACCESS METHOD heap;
    VACUUM FULL in_memory.narrowed_committed;
    REINDEX TABLE in_memory.indexed_committed;
    SQL
crash($node);
twins_match($node, 'SET ACCESS METHOD, VACUUM FULL and REINDEX');

$node->safe_psql('postgres', <<~'SQL');
    CREATE UNLOGGED TABLE cache (id int PRIMARY KEY) USING mmrel;
    CREATE UNLOGGED TABLE promoted (id int PRIMARY KEY) USING mmrel;
    INSERT INTO cache SELECT generate_series(1, 5000);
    INSERT INTO promoted TABLE cache;
    SQL
$node->restart;
is(
    $node->safe_psql('postgres', 'SELECT count(*) FROM cache'),
    5000, 'an unlogged table survives a clean restart');
$node->safe_psql('postgres', 'ALTER TABLE promoted SET LOGGED');
crash($node);
is(
    $node->safe_psql('postgres', 'INSERT INTO cache VALUES (1); TABLE cache'),
    1, 'a crash leaves it empty and usable');
is($node->safe_psql('postgres', 'SELECT count(*) FROM promoted'), 5000,
    'SET LOGGED made the rows safe');

# When only a backend dies the postmaster lives on, and must not keep the old contents of memory.
# The recovery processor would fill it again.
$node->append_conf('postgresql.conf', "restart_after_crash = on\nmmrel.recovery_processor = off");
$node->restart;
twins_match($node, 'before a backend is killed');
my $loaded = memory_used($node);
my $victim = $node->background_psql('postgres');
my $pid = $victim->query_safe('BEGIN;' . on_both('DELETE FROM moved') . 'SELECT pg_backend_pid()');
my $log_size = -s $node->logfile;
kill 'KILL', $pid;
$node->wait_for_log(qr/ready to accept connections/, $log_size);
$victim->quit;
cmp_ok(memory_used($node), '<', $loaded / 2, 'memory starts afresh after a backend is killed');
twins_match($node, 'after a backend is killed');

$node->stop;
done_testing();
