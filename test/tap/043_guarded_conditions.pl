# In mmrel's own plan nodes, a condition that can fail meets the rows that it meets on heap.

use strict;
use warnings;

use MmrelScripts qw(run_on scripts_agree);
use MmrelTest qw(has_extensions on_both start_node);
use PostgreSQL::Test::Utils qw(append_to_file);
use Test::More;

my $node = start_node(
    'guarded_conditions',
    extra    => [ '--encoding=UTF8', '--no-locale' ],
    settings => [ 'mmrel.batch_cost_scale = 0.0001', 'max_parallel_workers_per_gather = 0' ]);
sub sql { return $node->safe_psql('postgres', shift) }

# Checks the plan on mmrel tables, the outcome on heap, and that mmrel's is the same.
sub agree {
    my ($plan, $outcome, $query, $before) = @_;
    local $Test::Builder::Level = $Test::Builder::Level + 1;
    $before //= q{};
    like(join("\n", @{ run_on($node, 'in_memory', "$before; EXPLAIN $query") }), $plan, "plan of $query");
    return like(scripts_agree($node, $query, "$before; $query"), $outcome, 'with the expected outcome');
}

sub only {
    my ($kept) = @_;
    return join q{;}, map {"SET mmrel.enable_$_ = off"}
        grep { $_ ne $kept } qw(link_join tree_merge tree_join hash_index_join hash_join sort_merge);
}

my $passes = qr/\A(?!.*ERROR)/s;
my $fails  = qr/division by zero/;

# The divisor is 0 in every fifth row, where the sign is 0 and the gap is null.
sql(on_both(<<~'SQL'));
    CREATE TABLE part AS SELECT id, id % 5 AS divisor, sign(id % 5)::int AS sign, nullif(id % 5, 0) AS gap,
      'p' || id AS name FROM generate_series(1, 3000) id;
    CREATE TABLE twin AS TABLE part;
    ALTER TABLE part ADD PRIMARY KEY (id);
    ANALYZE part, twin
    SQL

my $count = 'SELECT count(*) FROM part WHERE';
agree(qr/Vector Filter.*\$0|Vector Filter.*InitPlan/, $passes, "$count $_")
    for q{name = 'none' AND sign = 1 / (SELECT 0)},
    q{name LIKE 'none%' AND sign = (SELECT id FROM twin)},
    q{sign = 1 / (SELECT 0) AND divisor > 9},
    q{sign >= 0 OR sign = 1 / (SELECT 0)};
agree(qr/Vector Filter/, $fails, "$count $_")
    for q{sign > 1 / (SELECT 0) AND divisor IN (6, 7, 8, 9, 10, 11)},
    q{gap IS NULL AND gap = 1 / (SELECT 0)},
    q{sign = 1 OR sign = 1 / (SELECT 0)};
agree(qr/mmrel Scan/, $fails, "$count $_")
    for q{10 / divisor > 1 AND divisor IN (1, 2, 3, 4, 6, 7)},
    q{10 / divisor > 1 AND (sign = 1 OR sign = 2 OR sign = 3)},
    q{sign = 7 OR (gap > 9 AND sign = 1 / (SELECT 0))};
agree(qr/mmrel Scan/, qr/must not end with escape/, qq{$count name LIKE 'p\\' AND sign IN (7, 8, 9)});
agree(qr/mmrel Scan/, $passes, 'SELECT id FROM part WHERE sign = 1 OR sign = 1 / (SELECT 0) LIMIT 3');

# What cannot fail holds nothing back.
agree(qr/Vector Filter: .*\(sign = ANY/, $passes, "$count $_ AND sign IN (0, 1, 2, 3, 4, 5, 6, 7)")
    for q{name LIKE '%7'}, 'id % 7 = 0', q{lower(name) = 'p5'};

agree(qr/Vector Filter/, qr/^0\n.*$fails/ms, 'EXECUTE named(\'none\'); EXECUTE named(\'p1\')', <<~'SQL');
    SET plan_cache_mode = force_generic_plan;
    PREPARE named (text) AS SELECT count(*) FROM part WHERE name = $1 AND sign = 1 / (length($1) * 0)
    SQL
agree(qr/Vector Filter/, $passes,
    q{SELECT (SELECT count(*) FROM twin WHERE id = n AND sign > 1 / n - 1) FROM unnest('{1,0,2}'::int[]) n});

my $groups = 'SELECT divisor FROM part GROUP BY 1 HAVING';
agree(qr/mmrel Aggregate/, $passes, "$groups sum(id) / count(gap) > 1 AND count(gap) > 0 ORDER BY 1");
agree(qr/mmrel Aggregate/, $fails,  "$groups count(gap) + 1 + count(*) * 0 > 1 AND sum(id) / count(gap) > 1");
agree(qr/mmrel Aggregate/, $passes, "SELECT $_ FROM part")
    for 'sum(id / divisor) FILTER (WHERE sign = 1)', 'sum(id / gap)',
    'count(*) FILTER (WHERE sign = 1 AND id / divisor > 9)', 'max(1 / (SELECT 0)) FILTER (WHERE id < 0)';

my $hashed = 'SET enable_nestloop = off; SET enable_mergejoin = off;' . only('hash_join');
my $pairs  = 'SELECT count(*) FROM twin a JOIN part b ON';
agree(qr/mmrel Hash Join/, $passes, "$pairs $_", $hashed)
    for 'a.id = b.id AND a.id / b.divisor > 1 AND a.sign = b.sign * 1 AND a.gap = b.gap',
    'a.gap = b.gap AND a.id / a.divisor = b.id',
    'a.id = b.id AND a.sign + b.sign > 0 AND a.id / b.divisor > 1';
agree(qr/mmrel Hash Join/, $fails,
    "$pairs a.id = b.id AND a.id / b.divisor > 1 AND (a.sign = 1 OR b.sign = 1 OR b.sign = 2)", $hashed);
agree(qr/mmrel Hash Join.*Join Type: Left/s, $passes,
    'SELECT count(b.id) FROM twin a LEFT JOIN part b ON a.id = b.id AND 10 / b.divisor = 2 WHERE a.id <> a.id',
    $hashed);

sql(<<~'SQL');
    CREATE FUNCTION alike(int, int) RETURNS boolean IMMUTABLE LANGUAGE plpgsql
      AS 'BEGIN RETURN $1 IS NOT DISTINCT FROM $2; END';
    CREATE OPERATOR === (FUNCTION = alike, LEFTARG = int, RIGHTARG = int, COMMUTATOR = ===, HASHES);
    CREATE OPERATOR CLASS alike FOR TYPE int USING hash AS OPERATOR 1 ===, FUNCTION 1 hashint4(int)
    SQL
agree(qr/mmrel Hash Join/, qr/^3000$/m, "$pairs a.id = b.id AND a.gap === b.gap", $hashed);

# Nothing is read past the rows that are wanted.
agree(qr/Limit/, $passes, "SELECT a.id FROM twin a JOIN part b ON a.id = b.id AND $_ LIMIT 3",
    'SET enable_hashjoin = off; SET enable_mergejoin = off')
    for '10 / a.divisor > 0', '10 / b.divisor > 0', 'a.id / b.divisor > 0';
sql(<<~'SQL');
    CREATE FUNCTION unless_fifth(id int) RETURNS int IMMUTABLE LANGUAGE plpgsql
      AS 'BEGIN RETURN id + 0 / (id % 5); END';
    CREATE FUNCTION counted(id int) RETURNS int LANGUAGE plpgsql AS $$ BEGIN PERFORM nextval('tick'); RETURN id; END $$
    SQL
my $searched = 'SET enable_hashjoin = off; SET enable_mergejoin = off';
agree(qr/Limit/, qr/^1\n2\n3\n4\z/m,
    'SELECT b.id FROM twin a, unless_fifth(a.id) n JOIN part b ON b.id = n LIMIT 4', $searched);
agree(qr/Nested Loop/, qr/^0\z/m,
    q{SELECT sum(currval('tick') - b.id) FROM twin a, counted(a.id) n JOIN part b ON b.id = n},
    "CREATE TEMP SEQUENCE tick; $searched");
SKIP: {
    skip 'file_fdw is not installed', 6 if !has_extensions($node, 'file_fdw');
    my $file = $node->basedir . '/numbers';
    append_to_file($file, "1\n2\n3\n4\nfive\n");
    sql(<<~"SQL");
        CREATE SERVER files FOREIGN DATA WRAPPER file_fdw; CREATE TABLE numbers (n int) USING heap;
        CREATE FOREIGN TABLE listed () INHERITS (numbers) SERVER files OPTIONS (filename '$file')
        SQL
    agree(qr/Limit/, qr/^1\n2\n3\n4\z/m, "SELECT id FROM $_ JOIN part ON id = n LIMIT 4", $searched)
        for qw(listed numbers);
}
agree(qr/mmrel Tree Join/, $passes,
    'SELECT count(*) FROM twin a WHERE a.id <= 3 AND EXISTS'
        . ' (SELECT FROM part b WHERE b.id > a.id AND b.id / b.divisor * a.id > 0 AND b.id * a.sign > 3)',
    'SET enable_material = off;' . only('tree_join'));

sql('CREATE ROLE reader; GRANT USAGE ON SCHEMA on_heap, in_memory TO reader;'
        . 'REVOKE EXECUTE ON FUNCTION int4eq FROM PUBLIC');
sql(on_both('GRANT SELECT ON part, twin TO reader'));
agree(qr/mmrel Tree Join/, qr/permission denied for function int4eq/,
    "$pairs a.id = b.id; SET ROLE reader; $pairs a.id = b.id", only('tree_join'));
sql('GRANT EXECUTE ON FUNCTION int4eq TO PUBLIC');

# A link may lead to a row that a partial index lacks, while the index has another with an equal key.
SKIP: {
    skip 'the server has no ICU', 6 if !sql(q{SELECT count(*) FROM pg_collation WHERE collname = 'und-x-icu'});
    sql(q{CREATE COLLATION blind (provider = icu, locale = 'und-u-ks-level2', deterministic = false)});
    sql(on_both(<<~'SQL'));
        CREATE TABLE tag (name text PRIMARY KEY, is_used boolean);
        CREATE UNIQUE INDEX ON tag (name COLLATE public.blind) WHERE is_used;
        CREATE TABLE label (tag text REFERENCES tag);
        INSERT INTO tag SELECT 't' || i, i > 1 FROM generate_series(1, 2000) i;
        INSERT INTO tag VALUES ('T1', true);
        INSERT INTO label SELECT 't' || i FROM generate_series(1, 2000) i;
        ANALYZE tag, label
        SQL
    my $labels = 'SELECT count(*) FROM label JOIN tag ON is_used AND name = tag';
    agree(qr/mmrel Tree Join/, qr/^2000$/m, "$labels COLLATE blind",
        'SET enable_hashjoin = off; SET enable_mergejoin = off');
    agree(qr/mmrel Link Join/, qr/^1999$/m, $labels, only('link_join'));
}

$node->stop;
done_testing();
