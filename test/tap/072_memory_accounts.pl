# The views account for every byte, quotas cap a role's or a database's tables, and long work shows
# its progress.

use strict;
use warnings;

use MmrelTest               qw(change_settings fails_with on_both start_node twins_match);
use PostgreSQL::Test::Utils qw(slurp_file);
use Test::More;

my $MEGABYTE = 1024 * 1024;
my $node =
    start_node('accounts', settings => [ 'mmrel.eviction = off', 'autovacuum = off', 'mmrel.recovery_processor = off' ]);
sub sql { return $node->safe_psql('postgres', shift) }

sub memory_use {
    return map { split /[|]/ } split /\n/, sql('TABLE mmrel.memory_use');
}

my %idle = memory_use();
sql(<<~'SQL');
    SET default_table_access_method = mmrel;
    CREATE TABLE parent (id int PRIMARY KEY, note text);
    CREATE TABLE child (id int PRIMARY KEY, parent int REFERENCES parent);
    CREATE INDEX ON child USING hash (parent);
    CREATE INDEX ON parent (left(note, 20));
    INSERT INTO parent SELECT i, repeat('n', CASE WHEN i <= 10 THEN 65000 ELSE 99 END) FROM generate_series(1, 20010) i;
    INSERT INTO child SELECT i, i % 20000 + 1 FROM generate_series(1, 50000) i;
    SQL
my $writer = $node->background_psql('postgres');
$writer->query_safe('BEGIN; DELETE FROM child WHERE id <= 1000');

my %use = memory_use();
is(sql('SELECT sum(bytes) = (SELECT used_bytes FROM mmrel.memory) FROM mmrel.memory_use'),
    't', 'the kinds add up to what is in use');
is($use{strings}, 20_000 * 100 + 10 * 65_536, 'strings');
is($use{undo},    1000 * 32,                  'undo');
cmp_ok($use{links},                    '>=', 50_000 * 4, 'links');
cmp_ok($use{working} - $idle{working}, '<',  1024,       'next to nothing belongs to no table');
is(
    sql(<<~'SQL'),
        SELECT sum(row_bytes - string_bytes - free_bytes), sum(string_bytes), sum(undo_bytes),
               sum(index_bytes), sum(link_bytes), sum(control_bytes)
        FROM mmrel.tables
        SQL
    join(q{|}, @use{qw(rows strings undo indexes links control)}),
    'the tables add up to the kinds'
);
$writer->quit;
sql('DROP TABLE child, parent');
%use = memory_use();
is_deeply({ %use, free => 0 }, { %idle, free => 0 }, 'a drop gives back every byte');
is(sql('SELECT huge_page_bytes BETWEEN 0 AND resident_bytes FROM mmrel.memory'),
    't', 'huge pages are part of what is resident');

# Quotas

sql(<<~'SQL');
    CREATE ROLE tenant LOGIN;
    CREATE ROLE other;
    GRANT ALL ON SCHEMA in_memory, on_heap TO tenant;
    SQL
sql('SET ROLE tenant;' . on_both('CREATE TABLE item (id serial PRIMARY KEY, note text)'));

sub rows_of {
    my ($megabytes) = @_;
    return "SELECT repeat('x', 1000) FROM generate_series(1, $megabytes * 1000)";
}
sub grow { return 'INSERT INTO item (note) ' . rows_of(shift) }
sub over { my ($whose) = @_; return qr/53200.*table's $whose .*mmrel[.]memory_quota is/s }
my $TOO_MUCH = 'CREATE TABLE more USING mmrel AS ' . rows_of(3);

my $session = $node->background_psql('postgres', on_error_stop => 0);
$session->query_safe('TABLE in_memory.item');
sql(q{BEGIN; ALTER ROLE tenant SET mmrel.memory_quota = '8kB'; TABLE in_memory.item; ROLLBACK});
$session->query_safe(on_both(grow(2)));
pass('a quota that was rolled back binds nobody');
sql(q{ALTER ROLE tenant SET mmrel.memory_quota = '4MB'});
is(
    $session->query(
        "INSERT INTO in_memory.item SELECT -id, note FROM in_memory.item;\n\\echo :SQLSTATE"),
    '53200',
    q{a quota binds at once, whoever writes to the owner's table}
);
$session->quit;
sql('VACUUM in_memory.item');
fails_with($node, "\\connect - tenant\nSET search_path = in_memory; $_",
    over('owner'), "over quota: $_")
    for $TOO_MUCH, $TOO_MUCH =~ s/TABLE/TEMP TABLE/r, 'CREATE INDEX ON item ((note || note))',
    'VACUUM FULL item';
is(
    sql(<<~'SQL'),
        SELECT kind, name, quota_bytes,
               used_bytes - (total_bytes - undo_bytes + link_bytes + control_bytes) BETWEEN -4096 AND 0
        FROM mmrel.quotas, mmrel.tables
        SQL
    'role|tenant|' . 4 * $MEGABYTE . '|t',
    'the failures are not held against it'
);
sql("$TOO_MUCH; DROP TABLE more");
pass('others are not bound');

fails_with($node, "\\connect - tenant\n$_", qr/42501/, "a role cannot lift its quota: $_")
    for 'ALTER ROLE tenant SET mmrel.memory_quota = -1',
    'ALTER ROLE tenant RESET mmrel.memory_quota';
sql("\\connect - tenant\nALTER ROLE tenant RESET ALL");
is(sql('SELECT count(*) FROM mmrel.quotas'), 1, 'not with RESET ALL either');
fails_with(
    $node,
    "$_ SET mmrel.memory_quota = '1GB'",
    qr/(?:55P02|0A000).*HINT:  Use ALTER ROLE/s,
    "no quota by $_ SET"
) for q{}, 'ALTER SYSTEM', 'ALTER ROLE ALL', 'ALTER ROLE tenant IN DATABASE postgres';
fails_with($node, 'ALTER ROLE ALL SET mmrel.memory_quota FROM CURRENT',
    qr/0A000/, 'nor FROM CURRENT');

sql('ALTER TABLE in_memory.item OWNER TO other');
is(sql('SELECT used_bytes FROM mmrel.quotas'), 0, 'a table counts against its new owner');
sql('ALTER TABLE in_memory.item OWNER TO tenant');

sql(q{ALTER ROLE tenant SET mmrel.memory_quota = '1MB'});
twins_match($node, 'a table over its quota can be read');
sql(on_both('DELETE FROM item WHERE id % 20 = 0'));
$node->restart;
fails_with($node, 'TABLE in_memory.item', over('owner'), 'but not loaded');
sql('ALTER ROLE tenant RESET mmrel.memory_quota');
twins_match($node, 'until the quota is lifted');

sql(q{CREATE DATABASE elsewhere; ALTER DATABASE postgres SET mmrel.memory_quota = '4MB'});
fails_with($node, $TOO_MUCH, over('database'), q{a database's quota covers all owners});
is(
    $node->safe_psql(
        'elsewhere', "CREATE EXTENSION mmrel; $TOO_MUCH; SELECT count(*) FROM mmrel.quotas"
    ),
    0,
    'and neither binds nor shows in another database'
);
like(
    ($node->psql('postgres', 'BEGIN; SET search_path = in_memory; ' . grow('1.4') . '; ROLLBACK'))
    [2],
    qr/WARNING: .* nearly full\nDETAIL: .*quota is 4096 kB/,
    'a warning comes first'
);
sql('DROP DATABASE elsewhere; ALTER DATABASE postgres RESET ALL');

# Progress. The index's function waits for a lock at one row.

sql(<<~'SQL');
    CREATE TABLE long USING mmrel AS SELECT generate_series(1, 300000) AS id;
    CREATE FUNCTION stall(id int) RETURNS int LANGUAGE plpgsql IMMUTABLE AS
      'BEGIN IF id = 3000 THEN PERFORM pg_advisory_xact_lock(1); END IF; RETURN id; END';
    SQL

sub shows_while_stalled {
    my ($statement, $query, $name) = @_;
    my ($holder, $worker) = map { $node->background_psql('postgres') } 1, 2;
    $holder->query_safe('SELECT pg_advisory_lock(1)');
    $worker->query_until(qr/started/, "\\echo started\n$statement;\n");
    ok($node->poll_query_until('postgres', $query), $name);
    $_->quit for $holder, $worker;
    return;
}
my $READING = <<~'SQL';
    SELECT (table_name::text, activity, done, total) = ('long', 'reading rows', 2048, 300000)
    FROM mmrel.progress JOIN pg_stat_activity USING (pid) WHERE index_name IS NOT NULL
    SQL
shows_while_stalled('CREATE INDEX stalled ON long (stall(id))',
    <<~"SQL", 'a build shows in both views');
    SELECT ($READING) AND (phase, tuples_done, tuples_total) = ('building index: reading rows', 2048, 300000)
    FROM pg_stat_progress_create_index
    SQL
is(sql('SELECT count(*) FROM mmrel.progress'), 0, 'and is gone when it is done');
sql(<<~'SQL');
    CREATE FUNCTION compare(a int, b int) RETURNS int LANGUAGE sql RETURN stall(a) - stall(b);
    CREATE OPERATOR CLASS stalling FOR TYPE int USING btree AS OPERATOR 3 =, FUNCTION 1 compare(int, int);
    CREATE TABLE short USING mmrel AS SELECT generate_series(2901, 3100) id;
    CREATE INDEX ON short (id stalling)
    SQL
$node->restart;
shows_while_stalled('INSERT INTO short VALUES (0)', <<~'SQL', 'so does a build after a restart');
    SELECT (table_name::text, activity, total) = ('short', 'sorting entries', 200)
    FROM mmrel.progress JOIN pg_stat_activity USING (pid) WHERE index_name IS NOT NULL
    SQL

sql(q{SELECT mmrel.checkpoint('long')});
change_settings($node, recovery_processor => 'on', memory_limit => '6MB');
$node->restart;
$node->wait_for_log(qr/too little memory to load mmrel table.*\n.*memory_limit is 6144 kB/);
ok(
    $node->poll_query_until('postgres', <<~'SQL'),
        SELECT bool_or(activity = 'loading partitions' AND done < total) FROM mmrel.progress
        SQL
    'a server with too small a limit says so, and shows how far it got'
);
change_settings($node, memory_limit => '64MB');
ok($node->poll_query_until('postgres', 'SELECT bool_and(loaded) FROM mmrel.tables'),
    'it goes on after a reload');

$node->stop;
done_testing();
