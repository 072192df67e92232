# The log names transactions by xid, so an xid in it may be neither issued again nor forgotten.

use strict;
use warnings;

use MmrelTest qw(crash on_both overwrite start_node twins_match);
use Test::More;

# Freezing must not depend on the recovery processor.
my $node = start_node('xids', settings => [ 'autovacuum = off', 'mmrel.recovery_processor = off' ]);

sub sql {
    my @statements = @_;
    return $node->safe_psql('postgres', join "\n", @statements);
}

# There is no heap twin here: its WAL records would tell recovery about the xids.
sql('CREATE TABLE ghost (id int, note text) USING mmrel; INSERT INTO ghost VALUES (0); CHECKPOINT');
my $session = $node->background_psql('postgres');
$session->query_safe('BEGIN');
my $last_xid;
$last_xid =
    $session->query_safe("SAVEPOINT s; INSERT INTO ghost VALUES ($_) RETURNING xmin; RELEASE s")
    for 1 .. 20;

# The parent's rows push the subtransactions' records out of the backend, and a switch flushes them.
$session->query_safe(
    q{INSERT INTO ghost SELECT i, repeat('x', 200) FROM generate_series(21, 20000) i});
sql('SELECT pg_switch_wal()');
crash($node);
$session->quit;
cmp_ok(sql('SELECT pg_current_xact_id()'), '>', $last_xid,
    'the xids of subtransactions are used up');
sql(('SELECT pg_current_xact_id();') x 30);
is(sql('SELECT count(*) FROM ghost'), 1, 'later commits do not bring their rows to life');
sql('DROP TABLE ghost');

sub frozen_xid {
    return sql(q{SELECT relfrozenxid FROM pg_class WHERE oid = 'in_memory.item'::regclass});
}

sub insert_rows {
    my ($from) = @_;
    return on_both(
        "INSERT INTO item SELECT i, md5(i::text) FROM generate_series($from, $from + 4999) i");
}

sql(on_both('CREATE TABLE item (id int PRIMARY KEY, note text)'), insert_rows(0));
$session = $node->background_psql('postgres');
my $open_xid = $session->query_safe('BEGIN;' . insert_rows(5000) . 'SELECT pg_current_xact_id()');
sql(insert_rows(10_000), 'VACUUM (FREEZE) in_memory.item');
is(frozen_xid(), $open_xid, 'relfrozenxid advances as far as an open transaction');
crash($node);
$session->quit;

# Once relfrozenxid has passed an xid, the server may drop its commit status. To show that nothing
# depends on it, make all such xids look unfinished, and in a second round committed.
my $next_id = 15_000;
for my $round ([ unfinished => "\x00" ], [ committed => "\x55" ]) {
    my ($look, $four_statuses) = @{$round};
    sql(insert_rows($next_id), on_both(q{UPDATE item SET note = note || '+' WHERE id % 3 = 0}));
    sql('BEGIN;', insert_rows(-5000), on_both('DELETE FROM item WHERE id % 2 = 0'), 'ROLLBACK');
    $next_id += 5000;
    my $xid = sql('SELECT pg_current_xact_id()');
    sql(('SELECT pg_current_xact_id();') x 4);

    # The second VACUUM finds the table unloaded.
    if ($look eq 'committed') { $node->restart }
    sql('CHECKPOINT; VACUUM (FREEZE); SELECT pg_switch_wal()');
    cmp_ok(frozen_xid(), '>', $xid + 4, "$look: VACUUM advances relfrozenxid");
    if ($look eq 'committed') {
        is(sql('SELECT loaded FROM mmrel.tables'), 'f', 'without loading the table');
    }
    crash(
        $node,
        sub { overwrite($node->data_dir . '/pg_xact/0000', 0, $four_statuses x ($xid / 4 + 1)) });
    twins_match($node, "$look: frozen rows do not need the commit log");
}

sql(<<~'SQL');
    BEGIN;
    SELECT FROM on_heap.item WHERE id = 1 FOR SHARE;
    SAVEPOINT s;
    SELECT FROM on_heap.item WHERE id = 1 FOR UPDATE;
    COMMIT;
    SQL
my $multixact_age =
    q{SELECT mxid_age(relminmxid) FROM pg_class WHERE oid = 'in_memory.item'::regclass};
cmp_ok(sql($multixact_age), '>', 0, 'a heap table has used a multixact');
is(sql("VACUUM (FREEZE) in_memory.item; $multixact_age"), 0, 'VACUUM advances relminmxid');

$node->stop;
done_testing();
