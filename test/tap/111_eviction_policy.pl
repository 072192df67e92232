# Which rows stay in memory: hot ones, pinned ones, and those within a quota. And what cannot leave.

use strict;
use warnings;

use MmrelRaces qw(session stop_with_sessions);
use MmrelTest qw(change_settings fails_with start_node);
use PostgreSQL::Test::Utils qw(run_command);
use Test::More;

my $node = start_node(
    'policy',
    settings => [
        'mmrel.memory_limit = 16MB', 'mmrel.swap_limit = 100MB',
        'autovacuum = off',          'default_table_access_method = mmrel'
    ]);
sub sql { return $node->safe_psql('postgres', shift) }

# A thousand rows take a megabyte.
sub grow {
    my ($table, $megabytes) = @_;
    return <<~"SQL";
        INSERT INTO $table SELECT base + i, 0, repeat('x', 950)
        FROM generate_series(1, $megabytes * 1000) i, (SELECT coalesce(max(id), 0) FROM $table) s (base);
        SQL
}

sub create {
    my ($table, $megabytes) = @_;
    return "CREATE TABLE $table (id int PRIMARY KEY, n int, pad text);" . grow($table, $megabytes);
}

sub figure {
    my ($table, $expression) = @_;
    return "SELECT $expression FROM mmrel.tables WHERE table_name = '$table'::regclass";
}

sub look_up {
    my ($table, $first, $count) = @_;
    return "SELECT sum((SELECT n FROM $table WHERE id = $first + (i * 7919) % $count))"
        . " FROM generate_series(1, $count) i";
}

sql(create('hot', 6));
sql(look_up('hot', 1, 6000));
sql(create('big', 60));
sql('SELECT sum(n) FROM big; UPDATE big SET n = 1; SELECT sum(n) FROM big');
is(sql(figure('hot', 'loaded, evictions, misses')),
    't|0|0', 'growth, scans and updates of one table leave the rows of another alone');
is(sql(figure('big', 'loaded, evictions > 0, misses > 0')), 'f|t|t', 'the large table pays');

sql(<<~"SQL");
    CREATE FUNCTION misses_of_lookups() RETURNS bigint LANGUAGE plpgsql AS \$\$
    DECLARE
      before bigint := (@{[ figure('big', 'misses') ]});
    BEGIN
      PERFORM (@{[ look_up('big', 20_000, 2000) ]});
      RETURN (@{[ figure('big', 'misses') ]}) - before;
    END \$\$
    SQL
ok($node->poll_query_until('postgres', 'SELECT misses_of_lookups() = 0'), 'hot rows come back');

# Pins.
fails_with($node, q{SELECT mmrel.pin('big')}, qr/53200.*is pinned.*mmrel[.]unpin/s, 'a table that is too large cannot be pinned');
sql(grow('big', 1));
is(sql(figure('big', 'pinned')), 'f', 'and goes on as it was');

sql(create('kept', 5) . grow('big', 10) . q{SELECT mmrel.pin('kept')});
is(sql(figure('kept', 'pinned, loaded')), 't|t', 'a pin brings a table back');
sql(grow('kept', 5));
is(sql(figure('kept', 'loaded, evicted_bytes')), 't|0', 'others make room for its growth');
fails_with($node, grow('kept', 10), qr/53200.*memory_limit is 16 MB.*is pinned/s, 'up to the limit');
is(sql('SELECT count(*) FROM kept'), 10_000, 'which loses nothing');
fails_with($node, 'VACUUM FULL kept', qr/53200.*is pinned/s, 'a rewrite is pinned too');
sql(q{BEGIN; SELECT mmrel.unpin('kept'); ROLLBACK; VACUUM kept});
fails_with($node, grow('kept', 10), qr/53200/, 'an unpin can be rolled back');

$node->restart;
sql(q{SELECT count(*) FROM big; SELECT count(*) FROM kept WHERE id > 0});
is(sql(figure('kept', 'pinned, evicted_bytes')), 't|0', 'a pin outlasts a restart');
like((run_command([ 'pg_dump', '--schema-only', $node->connstr('postgres') ]))[0],
    qr/SECURITY LABEL FOR mmrel ON TABLE public.kept IS 'pinned'/, 'and a dump');
sql(q{SELECT mmrel.unpin('kept');} . grow('kept', 10) . 'DROP TABLE kept');

sql(create('kept', 0) . q{SELECT mmrel.pin('kept')});
my $documents = <<~'SQL';
    BEGIN ISOLATION LEVEL REPEATABLE READ;
    CREATE TABLE document (id int, body text);
    SELECT mmrel.pin('document');
    INSERT INTO document SELECT i, repeat(md5(i::text), 300) FROM generate_series(1, 800) i;
    SELECT mmrel.unpin('document');
    SQL
fails_with($node, $documents . grow('kept', 10), qr/53200.*evicted large values.*end those transactions/s,
    'large values stay for a transaction that has used their table');
sql("$documents COMMIT");
sql(grow('kept', 10));
is(sql(figure('kept', 'evicted_bytes') . '; DROP TABLE kept, document'), 0, 'and for no other');

sql(<<~'SQL');
    CREATE TABLE whole (id int, n int, pad text) PARTITION BY RANGE (id);
    SELECT mmrel.pin('whole');
    CREATE TABLE part PARTITION OF whole DEFAULT USING mmrel
    SQL
fails_with($node, grow('whole', 20), qr/53200.*"part"/, 'the pin of a partitioned table covers a new partition');
fails_with($node, q{SECURITY LABEL FOR mmrel ON TABLE whole IS 'hot'}, qr/42602/, 'there is no other label');
fails_with($node, q{SECURITY LABEL ON TABLE whole IS 'pinned'}, qr/22023/, 'mmrel must be named');
fails_with($node, q{SECURITY LABEL FOR mmrel ON SCHEMA public IS 'pinned'}, qr/42809/, 'and none for other objects');
like(($node->psql('postgres', q{SELECT mmrel.unpin('part')}))[2], qr/"part" stays pinned/, 'a partition cannot opt out');
is(sql(<<~'SQL'), "\n\n0", 'a table that has moved to heap can be unpinned');
    DROP TABLE whole;
    CREATE TABLE whole (id int);
    SELECT mmrel.pin('whole');
    ALTER TABLE whole SET ACCESS METHOD heap;
    SELECT mmrel.unpin('whole');
    SELECT count(*) FROM pg_seclabel;
    DROP TABLE whole
    SQL

change_settings($node, eviction => 'off');
fails_with($node, grow('hot', 20), qr/53200.*memory_limit/s, 'a setting pins all tables');
is(sql('SELECT sum(n) FROM big'), 60_000, 'what has left can still be read');
change_settings($node, eviction => 'on');

# What cannot leave.
fails_with($node, grow('big', 50), qr/53200.*mmrel[.]swap_limit/s, 'a full swap file is named');
is(sql('SELECT count(*) FROM big'), 71_000, 'and loses nothing');
sql('DROP TABLE big; VACUUM hot');

my $reader = session($node);
$reader->run('BEGIN ISOLATION LEVEL REPEATABLE READ; SELECT count(*) FROM hot');
my $updates = 'UPDATE hot SET n = n + 1;' x 120;
fails_with($node, $updates, qr/53200.*open snapshot.*mmrel[.]horizon/s, 'so is an old snapshot');
is($reader->run('SELECT sum(n) FROM hot; COMMIT'), 0, 'which still sees its rows');
is(sql("$updates SELECT count(DISTINCT n) FROM hot"), 1, 'and frees the way when it ends');

# Quotas.
sql(<<~"SQL");
    CREATE ROLE tenant;
    GRANT CREATE ON SCHEMA public TO tenant;
    ALTER ROLE tenant SET mmrel.memory_quota = '2MB';
    SELECT mmrel.load('hot');
    SET ROLE tenant;
    @{[ create('rented', 20) ]}
    SQL
is(sql('SELECT used_bytes <= quota_bytes FROM mmrel.quotas'), 't', 'a table outgrows its quota');
is(sql('SELECT count(*) FROM rented;' . figure('hot', 'evicted_partitions')), "20000\n0", 'at no cost to others');

stop_with_sessions($node);
done_testing();
