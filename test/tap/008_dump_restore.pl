# pg_dump's output recreates mmrel tables and their indexes, or takes them to a server without mmrel.

use strict;
use warnings;

use MmrelTest qw(on_both rows_match start_node twins_match);
use PostgreSQL::Test::Cluster;
use Test::More;

my $node = start_node('dump');
$node->safe_psql('postgres', on_both(<<~'SQL'));
    CREATE TABLE author (id int PRIMARY KEY, name text UNIQUE, portrait bytea);
    CREATE TABLE book (id int PRIMARY KEY, author_id int REFERENCES author, title text,
                       shelf int, EXCLUDE (shelf WITH =) DEFERRABLE);
    CREATE INDEX ON book (lower(title) DESC NULLS LAST) INCLUDE (shelf) WHERE author_id > 5;
    CREATE TABLE sale (id int PRIMARY KEY, book_id int REFERENCES book) PARTITION BY HASH (id);
    CREATE TABLE sale_0 PARTITION OF sale FOR VALUES WITH (MODULUS 2, REMAINDER 0);
    CREATE TABLE sale_1 PARTITION OF sale FOR VALUES WITH (MODULUS 2, REMAINDER 1);
    CREATE INDEX ON sale (book_id);
    INSERT INTO author SELECT i, 'author ' || i, repeat('ab', i * i * 50)::bytea FROM generate_series(1, 50) i;
    INSERT INTO book SELECT i, 1 + i % 50, md5(i::text), i FROM generate_series(1, 3000) i;
    INSERT INTO sale SELECT i, 1 + i % 3000 FROM generate_series(1, 5000) i;
    ALTER TABLE book ADD pages int DEFAULT 100;
    CLUSTER book USING book_pkey;
    CREATE MATERIALIZED VIEW output AS SELECT author_id, count(*) FROM book GROUP BY 1;
    CREATE UNIQUE INDEX ON output (author_id)
    SQL

my $definitions = <<~'SQL';
    SELECT pg_get_indexdef(indexrelid), indisvalid, indisclustered, amname
    FROM pg_index JOIN pg_class c ON c.oid = indrelid LEFT JOIN pg_am a ON a.oid = relam
    WHERE relnamespace IN ('in_memory'::regnamespace, 'on_heap'::regnamespace) ORDER BY 1
    SQL
my $original = $node->safe_psql('postgres', $definitions);
is(scalar(() = $original =~ /USING ttree.*mmrel$/mg), 10, 'the original has ttree indexes');

my $script = $node->basedir . '/dump.sql';
my $archive = $node->basedir . '/dump.archive';
$node->command_ok([ 'pg_dump', "--file=$script", 'postgres' ], 'dump as a script');
$node->command_ok([ qw(pg_dump --format=directory --jobs=2), "--file=$archive", 'postgres' ],
    'dump in parallel');

my %restores = (
    from_script => [ qw(psql -X -q -v ON_ERROR_STOP=1 --single-transaction), "--file=$script" ],
    in_parallel => [ qw(pg_restore --exit-on-error --jobs=2), $archive ],
);
for my $database (sort keys %restores) {
    my ($program, @arguments) = @{ $restores{$database} };
    $node->safe_psql('postgres', "CREATE DATABASE $database");
    $node->command_ok([ $program, "--dbname=$database", @arguments ], "$database: restores");
    is($node->safe_psql($database, $definitions), $original, "$database: same methods and indexes");
    twins_match($node, "$database: same rows", $database);
    is(
        $node->safe_psql($database, 'SELECT sum(count) FROM in_memory.output'),
        3000, "$database: the materialized view is filled");
}

$node->safe_psql('postgres', 'CREATE DATABASE all_heap');
$node->command_ok(
    [ qw(pg_restore --exit-on-error --no-table-access-method --dbname=all_heap), $archive ],
    'restores onto heap');
is(
    $node->safe_psql('all_heap', $definitions),
    $original =~ s/USING ttree/USING btree/gr =~ s/mmrel$/heap/mgr,
    'where the indexes are btrees');

# The way to leave, as the manual gives it.
$node->safe_psql('postgres', <<~'SQL');
    SELECT format('ALTER TABLE %s SET ACCESS METHOD heap', table_name) FROM mmrel.tables \gexec
    DROP EXTENSION mmrel
    SQL
$node->command_ok([ 'pg_dump', "--file=$script", 'postgres' ], 'dump after leaving');
my $plain = PostgreSQL::Test::Cluster->new('plain');
$plain->init;
$plain->start;
$plain->command_ok([ @{ $restores{from_script} }, '--dbname=postgres' ], 'a server without mmrel restores it');
rows_match($plain, 'with all rows');

$_->stop for $node, $plain;
done_testing();
