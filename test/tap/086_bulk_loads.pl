# A bulk load writes its rows once: the pages of its log become the images. A table opens lazily
# however long such a log is.

use strict;
use warnings;

use MmrelLoad qw(replay start_standby);
use MmrelTest qw(answers_match crash on_both recovery_figure rows_match start_node twins_match);
use Test::More;

my $node = start_node(
    'loads',
    allows_streaming => 1,
    settings         => [ 'autovacuum = off', 'mmrel.recovery_processor = off', 'wal_keep_size = 1GB' ]);
sub sql { return $node->safe_psql('postgres', shift) }

my $ROWS = 'SELECT i AS id, repeat(md5(i::text), 1 + i % 7) AS note FROM generate_series(1, 20000) i';
my $CSV  = $node->basedir . '/rows.csv';
sql("COPY ($ROWS) TO '$CSV'");
my $standby = start_standby($node, 'standby');

# Runs the statements on a twin, and returns the bytes of WAL that they have written for its file.
sub wal_of {
    my ($schema, $statements) = @_;
    my $method = $schema eq 'on_heap' ? 'heap' : 'mmrel';
    return sql(<<~"SQL") =~ s/.*\n//sr;
        SET search_path = $schema; SET default_table_access_method = $method;
        SELECT pg_current_wal_insert_lsn() AS start \\gset
        $statements;
        SELECT pg_current_wal_insert_lsn() - :'start'
        SQL
}

# Each load starts from its first statements, and leaves its rows in the table of its name.
my %LOADS = (
    copied   => [ 'CREATE TABLE copied (id int, note text)', "COPY copied FROM '$CSV'" ],
    frozen   => [ q{}, "BEGIN; CREATE TABLE frozen (id int, note text); COPY frozen FROM '$CSV' (FREEZE); COMMIT" ],
    added    => [ "CREATE TABLE added AS $ROWS LIMIT 1000; UPDATE added SET id = -id WHERE id > 990", "INSERT INTO added $ROWS" ],
    created  => [ q{}, "CREATE TABLE created AS $ROWS" ],
    vacuumed => [ "CREATE TABLE vacuumed AS $ROWS", 'VACUUM FULL vacuumed' ],
    computed => [
        'CREATE TABLE computed (id int, note text); CREATE INDEX ON computed ((id + 1)) WHERE id % 2 = 0',
        "COPY computed FROM '$CSV'"
    ],
    refreshed => [ "CREATE MATERIALIZED VIEW refreshed AS $ROWS", 'REFRESH MATERIALIZED VIEW refreshed' ],
    moved     => [
        "CREATE TABLE moved AS $ROWS; ALTER TABLE moved SET ACCESS METHOD heap",
        q{SELECT 'ALTER TABLE moved SET ACCESS METHOD ' || current_setting('default_table_access_method') \gexec}
            . "\nSELECT"
    ],
    large => [
        'CREATE TABLE large (id int, note text); ALTER TABLE large ALTER note SET STORAGE EXTERNAL',
        'INSERT INTO large SELECT i, repeat(md5(i::text), 10 * i) FROM generate_series(1, 150) i'
    ],
    stepped => [ 'CREATE TABLE stepped (id int, note text)', <<~"SQL" ],
        DO \$\$ BEGIN
          FOR step IN 0 .. 39 LOOP
            BEGIN
              INSERT INTO stepped SELECT i, repeat(md5(i::text), 4) FROM generate_series(step * 500, step * 500 + 499) i;
              ASSERT step % 10 <> 3;
            EXCEPTION WHEN assert_failure THEN END;
          END LOOP;
        END \$\$
        SQL
);

for my $table (sort keys %LOADS) {
    my ($before, $load) = @{ $LOADS{$table} };
    my $checkpoint = "SELECT mmrel.checkpoint('in_memory.$table')";
    sql(on_both($before) . "VACUUM in_memory.$table") if $before;
    wal_of('on_heap', $load);
    my $loading = wal_of('in_memory', $load);
    cmp_ok(wal_of('in_memory', "VACUUM (FREEZE) $table; $checkpoint"),
        '<', $loading / 15, "$table: the passes copy next to nothing");
    is(recovery_figure($node, $table, "log_bytes, bin_bytes, image_bytes > $loading / 2"),
        '0|0|t', "$table: the rows are in images");
}

my $BY_KEY = 'SET enable_seqscan = off; SELECT sum(id) FROM computed WHERE id + 1 < 9000 AND id % 2 = 0';
replay($node, $standby);
rows_match($standby, 'a standby reads adopted records');
answers_match($standby, $BY_KEY, 'and the keys among them');
crash($node);
twins_match($node, 'so does a restart');
answers_match($node, $BY_KEY, 'with the keys');
answers_match($node, 'SELECT count(DISTINCT xmin::text) FROM stepped', 'and the xmins');

# The pages of replaced images are used again, but not the page that is also the log's last.
for my $round (1 .. 3) {
    sql(on_both(<<~"SQL") . q{SELECT mmrel.checkpoint('in_memory.copied')});
        UPDATE copied SET note = md5(note) WHERE id % 1000 = $round OR id > 19990;
        INSERT INTO copied $ROWS LIMIT 3000
        SQL
}
crash($node);
twins_match($node, 'adopted records are replaced');

# Writers side by side share partitions, and use several strands.
sql(on_both('CREATE TABLE shared (id int, note text)'));
$node->pgbench(
    '-n -c 4 -t 2', 0, [], [], 'four loads at once',
    { load => join q{}, map {"COPY $_.shared FROM '$CSV';\n"} qw(in_memory on_heap) });
sql(q{SELECT mmrel.checkpoint('in_memory.shared')});
crash($node);
twins_match($node, 'their records are told apart');

# This log is longer than a pass may hold in memory. Half of it is of a load that a crash ends.
my $LONG = q{SELECT i, repeat('x', 1000) FROM generate_series(1, 20000) i};
sql(on_both('CREATE TABLE long (id int, note text)'));
my $snapshot = $node->background_psql('postgres');
$snapshot->query_safe('BEGIN; SELECT txid_current()');
sql(on_both("INSERT INTO long $LONG"));
$snapshot->query_safe("INSERT INTO in_memory.long $LONG");
sql('CHECKPOINT');
crash($node, sub { $snapshot->{run}->finish });
replay($node, $standby);
for my $server ($node, $standby) {
    $server->safe_psql('postgres', 'SELECT FROM in_memory.long LIMIT 1');
    my $name = $server->name;
    cmp_ok(recovery_figure($server, 'long', 'partitions_loaded'), '<', 10, "$name: the table opens lazily");
    cmp_ok(
        $server->safe_psql('postgres', q{SELECT total_bytes FROM mmrel.tables WHERE table_name = 'in_memory.long'::regclass}),
        '<', 2_000_000, "$name: its load plans are small");
}
cmp_ok(recovery_figure($node, 'long', 'log_bytes'), '>', 40e6, 'though nothing was sorted');
sql('VACUUM in_memory.long');
replay($node, $standby);
rows_match($_, 'the rows are found after a pass on ' . $_->name) for $node, $standby;

$standby->stop;
$node->stop;
done_testing();
