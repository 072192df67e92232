# mmrel.estimate says within 15% what a table takes after its move.

use strict;
use warnings;

use MmrelTest qw(fails_with start_node);
use Test::More;

my $node = start_node('estimate');
sub sql { return $node->safe_psql('postgres', shift) }

my $NOISE  = q{(SELECT string_agg(md5((i * j)::text), '') FROM generate_series(1, i % 200) j)};
my %TABLES = (
    narrow => [ 'i AS id, i % 7 AS n', 200_000, '(id)', '(n)', 'USING hash (id)' ],
    texts  => [
        q{md5(i::text) AS id, nullif(repeat('x', i % 90), '') AS note, i * 1.5 AS amount},
        50_000, '(id, amount)'
    ],
    large   => [ "i AS id, $NOISE AS noise, repeat('ab', i) AS packed", 2000, '(id)' ],
    derived => [
        'md5(i::text) AS id, i AS n',
        50_000,
        '(upper(id))',
        '(n) WHERE n % 10 = 0',
        'USING hash (lower(id))'
    ],
    crowded => [ 'i % 3 AS n', 100_000, 'USING hash (n)' ],
);

for my $name (sort keys %TABLES) {
    my ($columns, $rows, @indexes) = @{ $TABLES{$name} };
    sql(
        join ';',
        "CREATE TABLE $name AS SELECT $columns FROM generate_series(1, $rows) i",
        (map {"CREATE INDEX ON $name $_"} @indexes),
        "DELETE FROM $name t WHERE hashtext(t::text) % 10 = 0"
    );
    my ($count, $bytes) = split /[|]/,
        sql("SELECT live_rows, total_bytes FROM mmrel.estimate('$name')");
    sql("ALTER TABLE $name SET ACCESS METHOD mmrel");
    my ($true_count, $true_bytes) = split /[|]/,
        sql("SELECT live_rows, total_bytes FROM mmrel.tables WHERE table_name = '$name'::regclass");
    is($count, $true_count, "$name: rows");
    cmp_ok(abs($bytes / $true_bytes - 1), '<', 0.15, "$name: $bytes bytes for $true_bytes");
    is(sql("SELECT total_bytes FROM mmrel.estimate('$name')"),
        $bytes, "$name: the same after the move");
}

sql(<<~'SQL');
    CREATE TABLE "odd ""name" (id int PRIMARY KEY, parent int REFERENCES "odd ""name", tags text[]);
    CREATE INDEX tagged ON "odd ""name" USING gin (tags);
    CREATE INDEX covering ON "odd ""name" (parent) INCLUDE (id);
    INSERT INTO "odd ""name" SELECT generate_series(1, 10);
    CREATE TABLE split (id int) PARTITION BY LIST (id);
    CREATE ROLE stranger
    SQL
is(
    sql(q{SELECT link_bytes, unnest(differences) FROM mmrel.estimate('"odd ""name"')}),
    <<~'TEXT' =~ s/\n\z//r, 'the differences');
    40|new values will not be compressed
    40|gin index "tagged" stays on disk
    40|index "covering" will read its included columns from the table
    TEXT
fails_with($node, "SELECT mmrel.estimate('$_')", qr/42809/, "$_ is no table")
    for qw(split tagged pg_roles);
fails_with($node, q{SET ROLE stranger; SELECT mmrel.estimate('narrow')},
    qr/42501/, 'it needs ownership');

$node->stop;
done_testing();
