# An index with an expression or a predicate is what its writers put there. Nothing computes its
# entries again, after a restart or on a standby, until it is rebuilt.

use strict;
use warnings;

use MmrelLoad qw(replay start_standby);
use MmrelTest qw(answers_match crash on_both overwrite start_node twins_match
    without_checksums);
use PostgreSQL::Test::Utils;
use Test::More;

my $node = start_node(
    'main',
    allows_streaming => 1,
    extra            => [ without_checksums() ],
    settings         => [
        'autovacuum = off',
        'max_prepared_transactions = 2',
        'allow_in_place_tablespaces = on',
        'wal_keep_size = 1GB'
    ]);
sub run  { return $node->safe_psql('postgres', shift) }
sub both { return run(on_both(shift)) }

sub define {
    my ($body) = @_;
    return run("CREATE OR REPLACE FUNCTION public.f(int) RETURNS int IMMUTABLE LANGUAGE plpgsql
        AS 'BEGIN $body; END'");
}
my $BROKEN = 'RAISE division_by_zero';

define('RETURN $1');
both(<<~'SQL');
    CREATE TABLE t (id int PRIMARY KEY, n int, b bytea);
    CREATE UNIQUE INDEX by_f ON t (public.f(id));
    CREATE INDEX some_n ON t (n) WHERE public.f(id) % 3 = 0;
    INSERT INTO t SELECT i, i % 10, ('v' || i)::bytea FROM generate_series(1, 3000) i;
    CREATE INDEX by_text ON t USING hash ((b::text)) WHERE n < 8;
    CREATE INDEX CONCURRENTLY by_long ON t (repeat(public.f(n)::text, id % 7 * 300), id);
    ALTER TABLE t ADD late int DEFAULT 5;
    CREATE INDEX by_late ON t (late) WHERE public.f(n) = 2;
    INSERT INTO t SELECT i, 2, 'upsert' FROM generate_series(2990, 3010) i
        ON CONFLICT (id) DO UPDATE SET n = 2;
    UPDATE t SET n = 2, late = 6 WHERE id % 100 = 1;
    DELETE FROM t WHERE id % 17 = 0;
    BEGIN; SAVEPOINT s; INSERT INTO t SELECT generate_series(4000, 6000); ROLLBACK TO s;
    INSERT INTO t VALUES (4002, 2); COMMIT;
    ANALYZE t
    SQL

# Neither a bitmap nor another plan would do without the function.
my $SEARCHES = <<~'SQL';
    SET enable_seqscan = off; SET enable_bitmapscan = off;
    SELECT count(*), sum(id) FROM t WHERE f(id) BETWEEN 100 AND 5000;
    SELECT count(*), sum(id) FROM t WHERE n = 2 AND f(id) % 3 = 0;
    SELECT count(*), sum(id) FROM t WHERE late = 5 AND f(n) = 2;
    SELECT count(*), sum(id) FROM t WHERE repeat(f(n)::text, id % 7 * 300) = repeat('2', 1800);
    SELECT id FROM t WHERE b::text = 'v7'::bytea::text AND n < 8
    SQL

my $standby = start_standby($node, 'standby');

sub both_servers_match {
    my ($name) = @_;
    local $Test::Builder::Level = $Test::Builder::Level + 1;
    replay($node, $standby);
    answers_match($node,    $SEARCHES, $name);
    answers_match($standby, $SEARCHES, "$name, on the standby");
    return;
}

define($BROKEN);
for my $step ('SELECT', 'VACUUM in_memory.t', q{SELECT mmrel.checkpoint('in_memory.t')}) {
    run($step);
    crash($node);
    $standby->restart;
    replay($node, $standby);
    $_->safe_psql('postgres', "SET search_path = in_memory, public; SET bytea_output = escape; $SEARCHES")
        for $node, $standby;
    both_servers_match("no function runs after $step and a crash");
    answers_match($node, 'UPDATE t SET late = late WHERE id = 7 RETURNING id', 'nor for a writer');
}

define('RETURN $1');
both('INSERT INTO t SELECT i, 2 FROM generate_series(4100, 4200) i; DELETE FROM t WHERE id % 19 = 0');
define($BROKEN);
both_servers_match('the standby catches up without the function');

run(q{CREATE TABLESPACE elsewhere LOCATION ''});
both("ALTER $_ SET TABLESPACE elsewhere") for 'INDEX by_f', 'INDEX some_n', 'TABLE t';
both_servers_match('the keys go along to another tablespace');

my $writer = $node->background_psql('postgres');
sub add_row { return $writer->query_safe(on_both("INSERT INTO t VALUES ($_[0], 1, 'added')")) }
define('RETURN $1');
both('CREATE INDEX by_b ON t USING hash (b)');
add_row(4300);
both('ALTER INDEX by_b SET TABLESPACE elsewhere');
add_row(4301);
$writer->quit;
answers_match($node, q{SET enable_seqscan = off; SELECT count(*) FROM t WHERE b = 'added'},
    'a row gets one entry in an index that has just moved');

define('RETURN $1 + 1');
both('BEGIN; REINDEX TABLE t; INSERT INTO t VALUES (4500, 2); ROLLBACK');
both('BEGIN; DROP INDEX by_f; ROLLBACK');
both_servers_match('what is rolled back leaves the old entries');

my $shift = 1;
for my $rebuild (
    'REINDEX TABLE t',
    'REINDEX TABLE CONCURRENTLY t',
    'VACUUM FULL t',
    'CLUSTER t USING t_pkey',
    q{BEGIN; REINDEX TABLE t; PREPARE TRANSACTION 'p'; COMMIT PREPARED 'p'},
    q{ALTER TABLE t SET UNLOGGED; ALTER TABLE t SET LOGGED})
{
    define('RETURN $1 + ' . $shift++ % 3);
    both($rebuild);
    both_servers_match("$rebuild computes them anew");
}
crash($node);
twins_match($node, 'after all those');

define('RETURN $1 + 1');
run('ALTER TABLE in_memory.t SET ACCESS METHOD heap');
define('RETURN $1');
run('ALTER TABLE in_memory.t SET ACCESS METHOD mmrel; REINDEX TABLE on_heap.t');
both_servers_match('and so does a move from heap');

my $root = $node->data_dir . '/' . run(q{SELECT pg_relation_filepath('in_memory.by_f')});
$node->stop;
overwrite($root, 100, 'damage');
$node->start;
answers_match($node, $SEARCHES, 'an index whose file is damaged is computed again');
define($BROKEN);
$node->restart;
answers_match($node, $SEARCHES, 'but only once');
define('RETURN $1');

both(<<~'SQL');
    CREATE UNLOGGED TABLE u (id int);
    CREATE UNIQUE INDEX ON u (public.f(id));
    INSERT INTO u VALUES (1);
    BEGIN;
    CREATE TABLE v (id int);
    CREATE INDEX first ON v ((id + 1));
    CREATE UNIQUE INDEX ON v (public.f(id));
    DROP INDEX first;
    TRUNCATE v;
    INSERT INTO v VALUES (1);
    COMMIT
    SQL
crash($node);
both('INSERT INTO u VALUES (1)');
define($BROKEN);
$node->restart;
answers_match($node, 'SET enable_seqscan = off; SELECT id FROM u WHERE f(id) = 1',
    'an unlogged table starts anew after a crash');
answers_match($node, 'SET enable_seqscan = off; SELECT id FROM v WHERE f(id) = 1',
    'and so does one that is emptied in place');

# After a crash these have no key sets, and one gets its set in a copy that is discarded.
both(<<~'SQL');
    CREATE UNLOGGED TABLE w (a int, b int);
    CREATE INDEX ON w ((a + 0));
    CREATE INDEX ON w ((b + 0))
    SQL
crash($node);
my $BY_B = 'SET enable_seqscan = off; SELECT a FROM w WHERE b + 0 = 1001';
both(<<~"SQL");
    SET enable_seqscan = off;
    BEGIN; ALTER TABLE w SET TABLESPACE elsewhere; SELECT FROM w WHERE a + 0 = 1; ROLLBACK;
    $BY_B; INSERT INTO w VALUES (1, 1001)
    SQL
$node->restart;
answers_match($node, $BY_B, 'two indexes never share a set');

# The keys of this index take some 10 MB.
run('CREATE TABLE big USING mmrel AS SELECT generate_series(1, 10000) id');
my $HEAVY = q{CREATE INDEX heavy ON big (lpad(id::text, 1000))};
my $IS_LIGHT = q{SELECT total_bytes + control_bytes < 2e6 FROM mmrel.tables
    WHERE table_name = 'big'::regclass};
replay($node, $standby);
$standby->safe_psql('postgres', 'TABLE big');
for my $gone (
    "$HEAVY; DROP INDEX heavy",
    "$HEAVY; REINDEX INDEX heavy; DROP INDEX CONCURRENTLY heavy",
    "BEGIN; $HEAVY; ROLLBACK",
    "BEGIN; $HEAVY; PREPARE TRANSACTION 'p'; ROLLBACK PREPARED 'p'; VACUUM big")
{
    run($gone);
    is(run($IS_LIGHT), 't', 'no keys are left after ' . ($gone =~ s/\Q$HEAVY\E/CREATE INDEX/r));
}
for my $gone ('REINDEX INDEX heavy; DROP INDEX heavy', 'DROP INDEX heavy') {
    run("$HEAVY; SELECT mmrel.unload('big')");
    run("$gone; SELECT mmrel.load('big')");
    is(run($IS_LIGHT), 't', "nor after $gone on a cold table");
}
run("$HEAVY; SELECT mmrel.checkpoint('big'); DROP INDEX heavy; VACUUM big");
replay($node, $standby);
is($standby->safe_psql('postgres', $IS_LIGHT), 't', 'nor on the standby');
crash($node);
run(q{SELECT mmrel.load('big')});
is(run($IS_LIGHT), 't', 'nor after a crash');

unlike(slurp_file($standby->logfile), qr/dropping mmrel table/, 'the standby never lost track');
$_->stop for $standby, $node;
done_testing();
