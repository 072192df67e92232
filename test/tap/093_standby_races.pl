# A query on a standby is paused as it opens a table or builds an index, while the startup process
# replays appends, passes and sweeps.

use strict;
use warnings;

use MmrelLoad qw(replay start_standby);
use MmrelRaces qw(
    await_wait create_items new_items observe read_items session start_race_node stop_with_sessions
);
use MmrelTest qw(twins_match);
use PostgreSQL::Test::Utils qw(slurp_file);
use Test::More;

# Replay waits for a query that is in its way, and cancels none.
my $primary = start_race_node(
    'primary',
    allows_streaming => 1,
    settings         => [ 'max_standby_streaming_delay = -1', q{deadlock_timeout = '1h'} ]);
my $standby = start_standby($primary, 'standby');
my $startup = observe($standby, q{SELECT pid FROM pg_stat_activity WHERE backend_type = 'startup'});
my $writer = session($primary);
my ($reader, $other) = map { session($standby) } 1 .. 2;

my $BEGIN = 'BEGIN ISOLATION LEVEL REPEATABLE READ';
my $CHECKPOINT = q{SELECT mmrel.checkpoint('item')};
my $SPARSE_UPDATE = 'UPDATE item SET n = n + 1 WHERE id % 100 = 0';

sub finish_reading {
    my ($name) = @_;
    local $Test::Builder::Level = $Test::Builder::Level + 1;
    is($reader->resume, $reader->run(read_items('on_heap') . '; COMMIT'),
        "$name: the paused query reads its snapshot");
    replay($primary, $standby);
    $other->reads_match("$name: the next one reads what was replayed");
    return;
}

# Replay has written a page of the log after the opener found its end.
create_items($primary, 3000);
$writer->run($CHECKPOINT);
$writer->change($SPARSE_UPDATE);
replay($primary, $standby);
$reader->pause_at('log-measured', "$BEGIN;" . read_items('in_memory'));
$writer->change('UPDATE item SET n = n + 1, grade = 1 WHERE id <= 200;' . new_items(3001, 3500));
await_wait($standby, 'MmrelLoad', $startup);
finish_reading('appends amid an open');

# A pass that sorts tells the standby first, and replay waits there. One that only writes images
# tells nothing, so replay waits with the new root written.
for my $case ([ 'a sort', 'SELECT' ], [ 'a table checkpoint', 'VACUUM item' ]) {
    my ($name, $preparation) = @{$case};
    create_items($primary, 3000);
    $writer->run($CHECKPOINT);
    $writer->change($SPARSE_UPDATE);
    $writer->run($preparation);
    replay($primary, $standby);
    $reader->pause_at('log-measured', 'SELECT id FROM item LIMIT 1');
    $writer->run($CHECKPOINT);
    await_wait($standby, 'MmrelSort', $startup);
    is($reader->resume, 1, "$name amid an open");

    # The pages that the opener found in the old directory get other contents.
    for (1 .. 3) {
        $writer->change('UPDATE item SET note = repeat(md5(note), 10) WHERE id <= 300');
        $writer->run($CHECKPOINT);
    }
    replay($primary, $standby);
    cmp_ok(observe($standby, 'SELECT partitions_absent FROM mmrel.recovery'),
        '>', 0, "$name: partitions are still absent");
    $other->reads_match("$name: they are loaded from the new directory");
}

# Replay does not wait for a build, with or without a saved order, and lists its rows for later.
for my $case ([ 'its rows', 'SELECT' ], [ 'a saved order', $CHECKPOINT ]) {
    my ($source, $preparation) = @{$case};
    create_items($primary, 3000);
    $writer->run($preparation);
    $writer->change(new_items(3001, 3100));
    replay($primary, $standby);
    $reader->pause_at('members-listed', "$BEGIN;" . read_items('in_memory'));
    $writer->change('UPDATE item SET grade = 1 WHERE id <= 100;' . new_items(4001, 4500));
    replay($primary, $standby);

    # The second index.
    $reader->pause_at('members-listed');
    $writer->change(new_items(5001, 5500));
    replay($primary, $standby);
    finish_reading("inserts amid a build from $source");
}

# An older snapshot keeps the deleted rows alive until the build has listed them. Replay must not
# free their slots, which the primary gives to new rows.
create_items($primary, 3000);
replay($primary, $standby);
$other->run("$BEGIN; SELECT count(n) FROM item");
$writer->change('DELETE FROM item WHERE id % 20 = 0');
replay($primary, $standby);
$reader->pause_at('members-listed', "$BEGIN;" . read_items('in_memory'));
$other->run('COMMIT');
$writer->run('VACUUM item');
$writer->change(new_items(4001, 5000));
await_wait($standby, 'lock', $startup);
finish_reading('a sweep amid a build');

# A comparison that searches its own index comes back to the gate that its caller holds, while the
# caller gives replayed rows their entries.
$writer->run(<<~'SQL');
    CREATE FUNCTION compare(a int, b int) RETURNS int LANGUAGE plpgsql STABLE AS $$
    BEGIN
      IF current_setting('test.reenters', true) = 'on' THEN
        PERFORM FROM public.ranked WHERE rank = 1;
      END IF;
      RETURN btint4cmp(a, b);
    END $$;
    CREATE OPERATOR CLASS reentering_ops FOR TYPE int USING btree AS
      OPERATOR 1 <, OPERATOR 2 <=, OPERATOR 3 =, OPERATOR 4 >=, OPERATOR 5 >,
      FUNCTION 1 compare(int, int);
    CREATE TABLE ranked USING mmrel AS SELECT generate_series(1, 100) AS rank;
    CREATE INDEX ON ranked (rank reentering_ops)
    SQL
my $search = 'SELECT count(*) FROM ranked WHERE rank > 90';
replay($primary, $standby);
is($reader->run($search), 10, 'an index with a comparison in PL/pgSQL');
$writer->run('INSERT INTO ranked SELECT generate_series(101, 110)');
replay($primary, $standby);
is($reader->attempt("SET test.reenters = on; $search"),
    'ERROR 40P01', 'which fails if it searches that index');
is($other->run($search), 20, 'the gate is open again, and no row is lost');
$writer->run('DROP TABLE ranked');

unlike(slurp_file($standby->logfile), qr/dropping mmrel table/, 'the standby never lost track');
replay($primary, $standby);
$standby->promote;
twins_match($standby, 'the promoted standby');

stop_with_sessions($_) for $standby, $primary;
done_testing();
