# Each join method reads while clients change parents and children, and answers to cancel. Every
# transaction keeps the totals, so every snapshot must show the same ones.

use strict;
use warnings;

use MmrelTest qw(crash fails_with start_node);
use Test::More;

my $node = start_node('batches', settings => [ 'autovacuum = off', 'mmrel.batch_cost_scale = 0.0001' ]);
sub sql { return $node->safe_psql('postgres', shift) }

sql(<<~'SQL');
    CREATE TABLE owner (id int PRIMARY KEY, half int, rest int, name text) USING mmrel;
    CREATE INDEX ON owner USING hash (id);
    CREATE TABLE purse (id int PRIMARY KEY, owner int REFERENCES owner INITIALLY DEFERRED, spare int,
                        coins numeric) USING mmrel;
    CREATE INDEX ON purse (spare);
    INSERT INTO owner SELECT i, 0, 10, '' FROM generate_series(1, 200) i;
    INSERT INTO purse SELECT i, i % 200 + 1, i % 200 + 1, 100 FROM generate_series(1, 2000) i;
    ANALYZE
    SQL

my %METHODS = (
    link_join       => 'Link Join',
    tree_merge      => 'Tree Merge',
    tree_join       => 'Tree Join',
    hash_index_join => 'Hash Index Join',
    hash_join       => 'Hash Join',
    sort_merge      => 'Sort Merge');

sub only {
    my ($kept) = @_;
    return join q{}, map { "SET mmrel.enable_$_ = " . ($_ eq $kept ? "on;\n" : "off;\n") } keys %METHODS;
}

# The columns of a row are read at different times, and must still be of one version.
sub check_by {
    my ($method) = @_;
    my $key = $method eq 'tree_merge' ? 'spare' : 'owner';
    return 'SELECT 1 / (count(o.id) = 2000 AND sum(coins) = 200000 AND sum(half + rest) = 20000'
        . " AND bool_and(length(name) = half))::int FROM purse p LEFT JOIN owner o ON o.id = p.$key;";
}

# A foreign key's check fails, on heap too, if it waits for an owner that is being replaced.
sub alone_with_owner {
    my ($statement) = @_;
    return "BEGIN;\nSELECT pg_advisory_xact_lock(:b);\n$statement;\nCOMMIT;";
}

my %scripts = (
    'transfer@4' => <<~'SQL',
        UPDATE purse SET coins = coins + CASE id WHEN :a THEN 0.5 ELSE -0.5 END WHERE id IN (:a, :a + 1000);
        SQL
    'give@4'    => alone_with_owner(
        'UPDATE purse SET owner = :b, spare = CASE WHEN :a < 300 THEN :b ELSE spare END WHERE id = :a'),
    'rename@4'  => q{UPDATE owner SET half = :a, rest = 10 - :a, name = repeat('n', :a) WHERE id = :b;},
    'replace@3' => alone_with_owner(
        'WITH gone AS (DELETE FROM owner WHERE id = :b RETURNING *) INSERT INTO owner TABLE gone'),
    'abort@2'   => "BEGIN;\nUPDATE owner SET half = -1 WHERE id = :b;\nDELETE FROM purse WHERE id = :a;\nROLLBACK;",
    map { ("$_\@1" => only($_) . check_by($_)) } keys %METHODS);

my @options;
for my $name (sort keys %scripts) {
    my $file = $node->basedir . '/' . ($name =~ s/@.*//r);
    PostgreSQL::Test::Utils::append_to_file($file,
        "\\set a random(1, 1000)\n\\set b random(1, 200)\n$scripts{$name}");
    push @options, '--file', $node->basedir . "/$name";
}
like(sql(only($_) . 'EXPLAIN ' . check_by($_)), qr/mmrel $METHODS{$_}/, "$_ is used") for sort keys %METHODS;

$node->command_ok([ qw(pgbench -n -c 5 -t 1200 -M prepared --random-seed 1 --max-tries 10), @options, 'postgres' ],
    'every snapshot had the totals');
crash($node);
is(sql(only($_) . check_by($_)), 1, "$_ after a crash") for sort keys %METHODS;

# These would run for hours.
sql(<<~'SQL');
    CREATE TABLE same USING mmrel AS SELECT 1 AS k FROM generate_series(1, 300000);
    CREATE INDEX ON same (k);
    CREATE INDEX ON same USING hash (k)
    SQL
for my $method (grep { $_ ne 'link_join' } sort keys %METHODS) {
    for my $query ('SELECT count(*) FROM same a JOIN same b USING (k)',
        'SELECT FROM same a WHERE EXISTS (SELECT FROM same b WHERE a.k = b.k AND a.k < b.k)')
    {
        fails_with($node, only($method) . "SET statement_timeout = 100; $query", '57014', "$method is cancelled");
    }
}

$node->stop;
done_testing();
