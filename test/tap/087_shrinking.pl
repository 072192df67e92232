# A table's file gives its free end back, at VACUUM and in the background, on standbys too.

use strict;
use warnings;

use MmrelLoad qw(replay start_standby);
use MmrelRaces
    qw(crash_with_sessions session start_race_node stop_with_sessions);
use MmrelTest qw(answers_match change_settings crash on_both rows_match twins_match);
use Test::More;

my $node = start_race_node('shrinking', allows_streaming => 1, settings => [ 'restart_after_crash = on', 'wal_keep_size = 1GB' ]);
sub sql { return $node->safe_psql('postgres', shift) }
sql(q{CREATE FUNCTION crash_at(text) RETURNS void AS '$libdir/mmrel', 'mmrel_arm_crash_point' LANGUAGE c});
my $standby = start_standby($node, 'standby');

sub pages {
    my ($server, $schema) = @_;
    return $server->safe_psql('postgres', "SELECT pg_relation_size('$schema.item') / 8192");
}

sub add_items {
    my ($first, $last) = @_;
    return "INSERT INTO item SELECT i, ARRAY[i % 10], repeat(md5(i::text), 3) FROM generate_series($first, $last) i";
}

# The update puts new images of the oldest rows at the end of the file.
sub create {
    my ($more) = @_;
    sql(on_both(<<~"SQL") . q{SELECT mmrel.checkpoint('in_memory.item')});
        DROP TABLE IF EXISTS item;
        CREATE TABLE item (id int PRIMARY KEY, tags int[], note text);
        CREATE INDEX ON item USING brin (id) WITH (pages_per_range = 4);
        @{[ $more // q{} ]};
        @{[ add_items(1, 20_000) ]}
        SQL
    sql(on_both('UPDATE item SET note = upper(note) WHERE id <= 2000 AND id % 100 = 0')
        . q{SELECT mmrel.checkpoint('in_memory.item')});
    return;
}

my $DELETE = on_both('DELETE FROM item WHERE id > 2000');
my $VACUUM = on_both('VACUUM item');

sub is_like_heap {
    my ($name) = @_;
    local $Test::Builder::Level = $Test::Builder::Level + 1;
    cmp_ok(pages($node, 'in_memory'), '<=', 1.1 * pages($node, 'on_heap') + 4, "$name: as small as heap");
    replay($node, $standby);
    is(pages($standby, 'in_memory'), pages($node, 'in_memory'), "$name: on the standby too");
    rows_match($standby, "$name: which has the rows");
    is(sql(q{SELECT count(*) FROM in_memory.item WHERE ctid >=
        format('(%s,0)', pg_relation_size('in_memory.item') / 8192)::tid}), 0, "$name: the file covers the TIDs");
    return;
}

my $BY_BITMAP = <<~'SQL';
    SET enable_seqscan = off; SET enable_indexscan = off;
    SELECT count(*), sum(id) FROM item WHERE tags @> '{3}';
    SELECT count(*), sum(id) FROM item WHERE id > 1000
    SQL

# The new rows take the TIDs that were cut off.
sub grows_again {
    my ($name) = @_;
    local $Test::Builder::Level = $Test::Builder::Level + 1;
    crash($node);
    my $first = sql('SELECT coalesce(max(id), 0) + 4 FROM on_heap.item');
    sql(on_both(add_items($first, $first + 6000)));
    twins_match($node, "$name: it grows again");
    replay($node, $standby);
    answers_match($_, $BY_BITMAP, "$name: on-disk indexes agree on " . $_->name) for $node, $standby;
    return;
}

create('CREATE INDEX ON item USING gin (tags)');
replay($node, $standby);
$standby->safe_psql('postgres', 'SELECT FROM in_memory.item LIMIT 1');
my $full = pages($node, 'in_memory');
sql($DELETE . 'VACUUM (TRUNCATE off) in_memory.item');
cmp_ok(pages($node, 'in_memory'), '>=', $full, 'VACUUM (TRUNCATE off) leaves the file');
sql($VACUUM);
is_like_heap('the newest nine tenths');
is(sql(q{SELECT relpages FROM pg_class WHERE oid = 'in_memory.item'::regclass}),
    pages($node, 'in_memory'), 'relpages follows');
grows_again('the newest nine tenths');

sql(on_both('DELETE FROM item') . $VACUUM);
is_like_heap('all rows');
is(pages($node, 'in_memory'), 2, 'the root and one page of the log are left');
grows_again('all rows');

sql(on_both('BEGIN;' . add_items(40_001, 60_000) . '; ROLLBACK') . $VACUUM);
is_like_heap('a failed load');

# The index names the slots of these rows, and the restart forgets which.
sql(on_both('BEGIN;' . add_items(40_001, 60_000) . '; ROLLBACK') . 'CHECKPOINT');
crash($node);
sql($VACUUM);
is_like_heap('a failed load and a crash');
grows_again('a failed load and a crash');

create();
sql(on_both(q{UPDATE item SET note = (SELECT string_agg(md5(i::text), '') FROM generate_series(1, 9000) i)
              WHERE id <= 20}) . $VACUUM);
$full = pages($node, 'in_memory');
sql(on_both(q{UPDATE item SET note = '' WHERE id < 20}) . $VACUUM);
cmp_ok(pages($node, 'in_memory'), '<', $full - 500, 'the pages of large values go back');

# The failed load leaves the log's last page near the end of the file.
sub create_with_free_end {
    create();
    sql($DELETE . on_both('BEGIN;' . add_items(40_001, 42_000) . '; ROLLBACK'));
    sql('VACUUM (TRUNCATE off) in_memory.item; CHECKPOINT');
    return;
}

for my $point (qw(batch-numbered page-moved directory-switched truncation-begun file-truncated)) {
    create_with_free_end();
    my $log_size = -s $node->logfile;
    $node->psql('postgres', "SELECT crash_at('$point'); VACUUM in_memory.item");
    $node->wait_for_log(qr/crash point "$point" reached.*ready to accept connections/s, $log_size);
    twins_match($node, "a crash at $point");
    sql($VACUUM);
    is_like_heap("a crash at $point");
}

# A writer takes the partitions and the pages that a compacting pass is about to give up.
for my $point (qw(log-sorted page-moved directory-written)) {
    create_with_free_end();
    my ($vacuum, $writer) = map { session($node) } 1 .. 2;
    $vacuum->pause_at('page-appended', 'VACUUM in_memory.item');
    $vacuum->pause_at($point);
    $writer->change(add_items(30_001, 34_000));
    is($vacuum->resume, q{}, "VACUUM goes on from $point");
    crash_with_sessions($node);
    twins_match($node, "a writer at $point");
}

# The load's pages are on the log's second strand, and newer than all of the first.
{
    sql(on_both('DROP TABLE item; CREATE TABLE item (id int PRIMARY KEY, tags int[], note text)'));
    my ($holder, $loader) = map { session($node) } 1 .. 2;
    my $long = q{(SELECT string_agg(md5(i::text), '') FROM generate_series(1, 9000) i)};
    $holder->change(add_items(1, 10));
    $holder->run('BEGIN;' . on_both('DELETE FROM item WHERE id = 1'));
    $holder->pause_at('batch-numbered', 'COMMIT');
    $loader->change('DELETE FROM item WHERE id = 2');
    $holder->resume;
    $loader->change("UPDATE item SET note = $long;" . add_items(11, 3000));
    $loader->change(q{UPDATE item SET note = '' WHERE id <= 10});
    replay($node, $standby);
    rows_match($standby, 'the standby follows two strands');
    my $log_size = -s $standby->logfile;
    $loader->run('VACUUM in_memory.item; VACUUM on_heap.item');
    is_like_heap('pages of a second strand');
    ok(!$standby->log_contains('from the standby.s memory', $log_size), 'their copies are not replayed as new');
}

# The lock would take an xid, and close to a wraparound none may be left.
create_with_free_end();
sql(q{UPDATE pg_class SET relfrozenxid = '2500000000' WHERE relname = 'item'});
my $NEXT_XID = 'SELECT pg_snapshot_xmax(pg_current_snapshot())';
my $next_xid = sql($NEXT_XID);
sql($VACUUM);
is(sql($NEXT_XID), $next_xid, 'a failsafe VACUUM takes no xid');
sql($VACUUM);
is_like_heap('the VACUUM after it');

# The file is larger than the frames, for the strings that they have no room for and for the keys.
for my $growth (q{UPDATE item SET note = rpad(note, 1500, 'x')}, q{CREATE INDEX ON item (rpad(note, 1500, 'x'))}) {
    sql(<<~"SQL");
        CREATE SCHEMA grown; SET search_path = grown;
        CREATE TABLE item USING mmrel AS SELECT i::text AS note FROM generate_series(1, 2000) i;
        $growth; VACUUM item; UPDATE item SET note = note || '.' WHERE ctid = (SELECT min(ctid) FROM item)
        SQL
    $next_xid = sql($NEXT_XID);
    sql('VACUUM grown.item');
    is(sql($NEXT_XID . q{, checkpoints_by_request FROM mmrel.recovery WHERE table_name = 'grown.item'::regclass}),
        "$next_xid|0", "a file that is all in use is left alone: $growth");
    sql('DROP SCHEMA grown CASCADE');
}

# The standby opens this table after the primary has swept it. For an old snapshot it keeps the
# deleted rows, in partitions that the file then loses.
my $LATE_ROWS = 'INSERT INTO late SELECT i, md5(i::text) FROM generate_series';
sql(on_both("CREATE TABLE late (id int, note text); CREATE INDEX ON late USING brin (id); $LATE_ROWS(1, 5000) i; VACUUM late"));
replay($node, $standby);
my $snapshot = $standby->background_psql('template1');
$snapshot->query_safe('BEGIN ISOLATION LEVEL REPEATABLE READ; SELECT 1');
sql(on_both('DELETE FROM late WHERE id > 100;' . 'UPDATE late SET note = md5(note) WHERE id = 1;' x 40));
replay($node, $standby);
$standby->safe_psql('postgres', 'SELECT count(*) FROM in_memory.late');
$snapshot->quit;
sql('VACUUM in_memory.late');

create('CREATE INDEX ON item USING gin (tags)');
replay($node, $standby);
rows_match($standby, 'the standby has the whole table in memory');
$full = pages($node, 'in_memory');
my $reader = session($node);
$reader->run('BEGIN; LOCK in_memory.item IN ACCESS SHARE MODE');
sql($DELETE . $VACUUM);
cmp_ok(pages($node, 'in_memory'), '>=', $full, 'the file stays while the table is locked');
$reader->run('COMMIT');

change_settings($node, recovery_processor => 'on');
ok($node->poll_query_until('postgres', "SELECT pg_relation_size('in_memory.item') / 8192 < $full / 5"),
    'a worker shrinks it afterwards');
is_like_heap('the worker');

# The writer keeps the log growing, but not fast enough for a pass to learn of the deletion.
create();
$full = pages($node, 'in_memory');
sql($DELETE);
ok($node->poll_query_until('postgres', <<~"SQL"), 'and so it does under a steady writer');
    WITH a AS (UPDATE in_memory.item SET note = rpad(md5(note), 400) WHERE id <= 5),
         b AS (UPDATE on_heap.item SET note = rpad(md5(note), 400) WHERE id <= 5)
    SELECT pg_relation_size('in_memory.item') / 8192 < $full / 5
    SQL

is(sql(<<~"SQL"), '8192', 'a temporary table shrinks too');
    CREATE TEMP TABLE item (id int, tags int[], note text) USING mmrel;
    @{[ add_items(1, 5000) ]}; DELETE FROM item; VACUUM item; SELECT pg_relation_size('item')
    SQL

my $small = pages($node, 'in_memory');
stop_with_sessions($node);
$standby->promote;
$standby->safe_psql('postgres', on_both(add_items(30_001, 30_010)));
cmp_ok(pages($standby, 'in_memory'), '<', $small + 10, 'a promotion leaves the file small');
$standby->safe_psql('postgres', on_both(add_items(40_001, 50_000)));
$standby->safe_psql('postgres', on_both("$LATE_ROWS(5001, 5600) i"));
answers_match($standby, 'SET enable_seqscan = off; SELECT count(*) FROM late WHERE id > 5000',
    'its file covers the partitions that only the standby had kept');
crash($standby);
twins_match($standby, 'and it grows there');
$standby->stop;

done_testing();
