# mmrel's own nodes beside heap, where they meet the rest of the server: cursors, partitions, workers,
# users' aggregates, little memory, cancels, rights and encodings.

use strict;
use warnings;

use MmrelScripts qw(run_on scripts_agree);
use MmrelTest qw(on_both start_node);
use Test::More;

my $node = start_node(
    'batch_operators',
    extra    => [ '--encoding=UTF8', '--no-locale' ],
    settings => [ 'autovacuum = off', 'mmrel.batch_cost_scale = 0.0001', 'max_parallel_workers_per_gather = 0' ]);
sub sql { return $node->safe_psql('postgres', shift) }

my $analyze = 'EXPLAIN (ANALYZE, COSTS OFF, TIMING OFF, SUMMARY OFF)';
sub in_memory { return join "\n", @{ run_on($node, 'in_memory', shift) } }

# Checks the executed plan on mmrel tables, and that the query succeeds with heap's rows. Returns the plan.
sub agree {
    my ($feature, $query, $before) = @_;
    local $Test::Builder::Level = $Test::Builder::Level + 1;
    $before //= q{};
    my $plan = in_memory("$before; $analyze $query");
    like($plan, $feature, "plan of $query");
    unlike(scripts_agree($node, $query, "$before; $query"), qr/ERROR/, 'without an error');
    return $plan;
}

sub figure {
    my ($plan, $label) = @_;
    return $plan =~ /$label (\d+)/ ? $1 : 'Infinity';
}

sub only {
    my ($kept) = @_;
    return join q{;}, map {"SET mmrel.enable_$_ = off"}
        grep { $_ ne $kept } qw(link_join tree_merge tree_join hash_index_join hash_join sort_merge nested_loop);
}

sql(on_both(<<~'SQL'));
    CREATE TABLE item AS SELECT id, id * 7919 % 10007 AS shuffled, nullif(id % 7, 0) AS kind,
      (id % 900 * 0.25)::numeric(8, 2) AS price, left(md5((id % 6000)::text), 8) AS word
    FROM generate_series(1, 10000) id;
    CREATE UNIQUE INDEX ON item (shuffled);
    ANALYZE item
    SQL

# Scroll cursors turn round within a batch, between batches and at both ends.
my $moves = join q{}, map {"FETCH $_ FROM walk;"} 2, 'PRIOR', 'PRIOR', 'NEXT', 'ABSOLUTE 1023', 3, 'BACKWARD 5',
    'RELATIVE 0', 'RELATIVE 2100', 'RELATIVE -1500', 'LAST', 'NEXT', 'BACKWARD 2', 'ABSOLUTE -1025', 'FIRST',
    'ALL', 'BACKWARD ALL', 'ABSOLUTE 40';
for my $case (
    [ 'Sort',       'ORDER BY word, id' ],
    [ 'Sort',       'ORDER BY price DESC, id', 'SET work_mem = 64' ],
    [ 'Sort',       'ORDER BY kind NULLS FIRST, id LIMIT 3000 OFFSET 5' ],
    [ 'Index Scan', 'WHERE shuffled > 50 AND kind > 1 ORDER BY shuffled' ],
    [ 'Index Scan', 'WHERE shuffled < 9000 ORDER BY shuffled DESC' ],
    [ 'Index Scan', q{WHERE shuffled = ANY ('{9, 5000, 70, 9, NULL, 3}') ORDER BY shuffled} ])
{
    my ($name, $clauses, $before) = @{$case};
    $before //= $name eq 'Sort' ? q{} : 'SET enable_sort = off';
    my $cursor = "DECLARE walk SCROLL CURSOR WITH HOLD FOR SELECT id, word FROM item $clauses";
    like(in_memory("$before; EXPLAIN $cursor"), qr/mmrel $name/, "plan of $cursor");
    unlike(scripts_agree($node, $cursor, "$before; BEGIN; $cursor; $moves COMMIT; FETCH 2 walk; FETCH LAST walk"),
        qr/ERROR/, 'without an error');
}

# Partitions. One has its columns in another order, and one is on heap.
sql(on_both(<<~'SQL'));
    CREATE TABLE sale (id int, day int, price numeric) PARTITION BY RANGE (day);
    CREATE TABLE sale_a PARTITION OF sale FOR VALUES FROM (0) TO (10);
    CREATE TABLE sale_b (price numeric, day int, id int);
    ALTER TABLE sale ATTACH PARTITION sale_b FOR VALUES FROM (10) TO (20);
    CREATE TABLE sale_c PARTITION OF sale FOR VALUES FROM (20) TO (30);
    CREATE TABLE sale_d PARTITION OF sale FOR VALUES FROM (30) TO (40) USING heap;
    INSERT INTO sale SELECT id, id % 40, price FROM item;
    ANALYZE sale
    SQL
my $totals  = 'SELECT count(*), sum(price), max(id) FROM sale WHERE';
my $generic = "SET plan_cache_mode = force_generic_plan; PREPARE totals (int, int) AS $totals day BETWEEN \$1 AND \$2";
unlike(agree(qr/mmrel Aggregate.*sale_b.*sale_c/s, "$totals day BETWEEN 12 AND 25"),
    qr/sale_[ad]/, 'pruned when planned');
agree(qr/mmrel Aggregate.*Subplans Removed: $_->[1]/s, "EXECUTE totals($_->[0])", $generic)
    for [ '5, 15', 2 ], [ '15, 35', 1 ], [ '11, 11', 3 ], [ '50, 60', 4 ], [ 'NULL, 5', 4 ];
agree(qr/mmrel Aggregate.*sale_a[^\n]*never executed.*sale_b[^\n]*loops=1\b.*sale_c[^\n]*never executed/s,
    "$totals day = (SELECT 13)");
agree(qr/mmrel Aggregate.*sale_a[^\n]*loops=2\b.*sale_b[^\n]*loops=1\b.*sale_c[^\n]*never executed/s,
    q{SELECT n, (SELECT sum(price) FROM sale WHERE day = n) FROM unnest('{3, 35, 99, 14, 4, NULL}'::int[]) n});

my $parallel = 'SET max_parallel_workers_per_gather = 2; SET parallel_setup_cost = 0;'
    . 'SET parallel_tuple_cost = 0; SET min_parallel_table_scan_size = 0; SET mmrel.batch_cost_scale = 0.1';
for my $before (map {"$parallel; SET parallel_leader_participation = $_"} qw(on off)) {
    agree(qr/Workers Launched: [1-9].*mmrel Aggregate.*Parallel Append.*mmrel Scan/s, $_, $before)
        for 'SELECT day % 3, count(*), sum(price), avg(id) FROM sale GROUP BY 1 ORDER BY 1',
        "$totals day > (SELECT 15)",
        'SELECT sum(id), min(price) FROM (SELECT id, price FROM item UNION ALL SELECT day, price FROM sale_b) u';
    agree(qr/mmrel Aggregate.*Parallel Append.*Subplans Removed: 2/s, 'EXECUTE totals(5, 15)', "$before; $generic");
    agree(qr/Gather Merge.*Workers Launched: [1-9].*mmrel Sort/s,
        'SELECT id, price FROM sale ORDER BY 2 DESC, 1 LIMIT 200',
        "$before; RESET mmrel.batch_cost_scale");
}

# Users' aggregates. Without an initial value, a strict one starts from its first argument.
sql(<<~'SQL');
    CREATE FUNCTION add_strictly(numeric, numeric) RETURNS numeric STRICT IMMUTABLE PARALLEL SAFE
      LANGUAGE plpgsql AS 'BEGIN RETURN $1 + $2; END';
    CREATE AGGREGATE total(numeric) (SFUNC = add_strictly, STYPE = numeric,
      COMBINEFUNC = add_strictly, PARALLEL = SAFE);
    CREATE FUNCTION tally(int[], int) RETURNS int[] IMMUTABLE LANGUAGE plpgsql
      AS 'BEGIN $1[1 + ($2 IS NULL)::int] := $1[1 + ($2 IS NULL)::int] + 1; RETURN $1; END';
    CREATE FUNCTION spell(int[]) RETURNS text IMMUTABLE RETURN $1[1] || ' known, ' || $1[2] || ' null';
    CREATE AGGREGATE census(int) (SFUNC = tally, STYPE = int[], INITCOND = '{0, 0}', FINALFUNC = spell);
    CREATE FUNCTION add_below(int, int, int) RETURNS int STRICT IMMUTABLE
      RETURN CASE WHEN $1 < 3000 THEN $1 + $2 * $3 END;
    CREATE AGGREGATE until_null(int, int) (SFUNC = add_below, STYPE = int, INITCOND = 0);
    CREATE FUNCTION keep(int[], int) RETURNS int[] IMMUTABLE RETURN $1 || $2;
    CREATE FUNCTION nth_of(int[], int) RETURNS int IMMUTABLE
      RETURN (SELECT v FROM unnest($1) v ORDER BY v OFFSET $2 LIMIT 1);
    CREATE AGGREGATE nth(int ORDER BY int) (SFUNC = keep, STYPE = int[], FINALFUNC = nth_of);
    CREATE AGGREGATE listed(int) (SFUNC = keep, STYPE = int[]);
    CREATE AGGREGATE quantile(float8 ORDER BY anyelement) (SFUNC = ordered_set_transition, STYPE = internal,
      FINALFUNC = percentile_disc_final, FINALFUNC_EXTRA, FINALFUNC_MODIFY = SHAREABLE)
    SQL
for my $aggregates (
    'total(price), total(kind), total(price) FILTER (WHERE kind = 1), total(DISTINCT price)',
    'census(kind), census(DISTINCT kind), until_null(kind, 1)',
    'listed(kind ORDER BY shuffled DESC) FILTER (WHERE id < 99)',
    'nth(2) WITHIN GROUP (ORDER BY shuffled) FILTER (WHERE id < 500)',
    'quantile(0.3) WITHIN GROUP (ORDER BY word), quantile(0.9) WITHIN GROUP (ORDER BY word), count(*)')
{
    agree(qr/mmrel Aggregate/, "SELECT $_")
        for "$aggregates FROM item", "$aggregates FROM item WHERE id < 0",
        "kind, $aggregates FROM item GROUP BY 1 ORDER BY 1";
}
agree(qr/Workers Launched: [1-9].*mmrel Aggregate/s,
    'SELECT kind, total(price), total(kind) FROM item GROUP BY 1 ORDER BY 1', $parallel);

# Spills. The process's peak size shows all the memory that a query took, whatever its nodes report.
sql(<<~'SQL');
    CREATE FUNCTION kilobytes(field text) RETURNS bigint
      RETURN substring(pg_read_file('/proc/self/status') FROM field || ':\s*(\d+)')::bigint
    SQL
my $little = 'SET work_mem = 64; SET hash_mem_multiplier = 1';

sub spills {
    my ($name, $query, $before) = @_;
    local $Test::Builder::Level = $Test::Builder::Level + 1;
    $before = "$little; " . ($before // q{});
    my $plan = in_memory("$before; SELECT kilobytes('VmSize') AS size \\gset\n$analyze $query;"
            . q{SELECT 'grew by ' || kilobytes('VmPeak') - :size});
    like($plan, qr/mmrel $name\)(?:(?!->).)*Disk Usage: [1-9]/s, "$name spills in $query");
    cmp_ok(figure($plan, 'grew by'), '<', 12 * 1024, 'within bounded memory');
    return unlike(scripts_agree($node, $query, "$before; $query"), qr/ERROR/, 'without an error');
}

# The wide values have 16 kB each, and 24 MB together.
for my $case ([ 'word', 'item' ], [ 'repeat(word, 2000)', '(SELECT * FROM item WHERE id <= 1500)' ]) {
    my ($value, $rows) = @{$case};
    my ($of_a, $of_b) = map { $value =~ s/word/$_.word/r } qw(a b);
    spills('Sort',
        "SELECT md5(string_agg(id || right(v, 9), '')) FROM (SELECT id, $value AS v FROM $rows a ORDER BY 2, 1) s");
    spills('Window',
        "SELECT sum(hashtext(id || v)), max(n) FROM (SELECT id, lag(v, 3) OVER w AS v, count(*) OVER w AS n"
            . " FROM (SELECT id, $value AS v FROM $rows a OFFSET 0) o"
            . " WINDOW w AS (ORDER BY id ROWS BETWEEN CURRENT ROW AND UNBOUNDED FOLLOWING)) s");
    spills('Aggregate', "SELECT count(DISTINCT $value), sum(DISTINCT shuffled) FROM $rows a");
    spills('Aggregate', "SELECT kind, count(DISTINCT $value) FROM $rows a GROUP BY 1 ORDER BY 1");
    spills('Aggregate',
        "SELECT count(*), sum(n * m) FROM (SELECT count(*) n, min(id) m FROM $rows a GROUP BY $value) s",
        'SET enable_sort = off');
    my $pairs = "SELECT count(*), sum(a.id # b.id) FROM $rows a JOIN $rows b ON $of_a = $of_b";
    spills('Hash Join', $pairs, only('hash_join'));
    spills('Sort Merge', $pairs, only('sort_merge'));
}

# Each of these would run for hours, unless the timeout ends it. One sort is cancelled amid a comparison.
sql(<<~'SQL');
    CREATE FUNCTION endless_order(int, int) RETURNS int IMMUTABLE LANGUAGE plpgsql AS 'BEGIN LOOP END LOOP; END';
    CREATE OPERATOR <<< (FUNCTION = int4lt, LEFTARG = int, RIGHTARG = int);
    CREATE OPERATOR === (FUNCTION = int4eq, LEFTARG = int, RIGHTARG = int);
    CREATE OPERATOR CLASS endless FOR TYPE int USING btree
      AS OPERATOR 1 <<<, OPERATOR 3 ===, FUNCTION 1 endless_order(int, int)
    SQL
my $triples = 'FROM item a, item b, item c';
for my $case (
    [ 'Nested Loop', "SELECT a.id $triples WHERE a.id + b.id + c.id < 0" ],
    [ 'Sort',        "SELECT a.id $triples ORDER BY a.id + b.id + c.id LIMIT 5" ],
    [ 'Sort',        'SELECT id FROM item ORDER BY shuffled USING <<<' ],
    [ 'Aggregate',   "SELECT a.kind, count(DISTINCT b.kind), sum(c.price) $triples GROUP BY 1" ])
{
    my ($name, $query) = @{$case};
    like(in_memory("EXPLAIN $query"), qr/mmrel $name/, "plan of $query");
    like(scripts_agree($node, "$name is cancelled",
            "\\set VERBOSITY terse\nSET work_mem = 64; SET statement_timeout = 100; $query;"
                . 'RESET statement_timeout; SELECT count(*) FROM item'),
        qr/^10000$ .* statement[ ]timeout/msx, 'and the session goes on');
}

# A kernel stands for its function, and needs the same right. A cached plan is no exception.
sql('CREATE ROLE reader; GRANT USAGE ON SCHEMA on_heap, in_memory TO reader;'
        . on_both('GRANT SELECT ON item TO reader'));
for my $case (
    [ 'lower(text)', 'Scan', q{SELECT id FROM item WHERE lower(word) = 'c4ca4238' ORDER BY 1} ],
    [ 'textlike(text, text)', 'Scan', q{SELECT count(*) FROM item WHERE id < 0 AND word LIKE 'a%'} ],
    [ 'numeric_mul(numeric, numeric)', 'Aggregate', 'SELECT sum(price * price) FROM item' ],
    [ 'length(text)', 'Aggregate', 'SELECT count(*) FROM item GROUP BY length(word)' ],
    [ 'abs(integer)', 'Sort', 'SELECT id FROM item ORDER BY abs(id - 50), id LIMIT 3' ],
    [ 'int4mod(integer, integer)', 'Hash Join', 'SELECT count(*) FROM item a JOIN item b ON a.id = b.id % 9' ],
    [ 'int4um(integer)', 'Window', 'SELECT sum(-id) OVER (ORDER BY id) FROM item WHERE id < 9 ORDER BY id' ])
{
    my ($function, $name, $query) = @{$case};
    is(sql("SELECT count(*) FROM mmrel.kernels WHERE function = '$function'::regprocedure"),
        1, "$function has a kernel");
    like(in_memory("EXPLAIN $query"), qr/mmrel $name/, "plan of $query");
    sql("REVOKE EXECUTE ON FUNCTION $function FROM PUBLIC");
    like(scripts_agree($node, $query, "PREPARE q AS $query; EXECUTE q; SET ROLE reader; EXECUTE q; $query"),
        qr/(?:permission denied for function.*){2}/s, "$function is refused");
    sql("GRANT EXECUTE ON FUNCTION $function TO PUBLIC");
}

# In these encodings the bytes of a character look like other parts of UTF-8, or like two characters.
my %LETTERS = (LATIN1 => [qw(c9 e9 a9 c3 b5)], EUC_JP => [qw(a4a2 a2a4 a3c1 8eb1 8fb0a1)]);
for my $encoding (sort keys %LETTERS) {
    my @letters = map {"convert_from('\\x$_', '$encoding')"} @{ $LETTERS{$encoding} }, '41', '62';
    my @literals = map { q{E'} . s/(..)/\\x$1/gr . q{'} } @{ $LETTERS{$encoding} };
    sql(qq{CREATE DATABASE "$encoding" ENCODING '$encoding' TEMPLATE template0});
    $node->safe_psql($encoding,
        'CREATE EXTENSION mmrel; CREATE SCHEMA on_heap; CREATE SCHEMA in_memory;' . on_both(<<~"SQL"));
        CREATE TABLE phrase AS WITH letter AS (SELECT unnest(ARRAY['', @{[ join ', ', @letters ]}]) l)
        SELECT a.l || b.l || c.l || repeat(d.l, 9) AS t FROM letter a, letter b, letter c, letter d;
        ANALYZE phrase
        SQL
    my @patterns = (q{'__'}, q{'_b%'}, q{'%A_'},
        map { ("'%' || $_ || '%'", "'_' || $_ || '%'", "'%' || $_") } @literals[ 0, 2 ]);
    for my $query (
        'SELECT ' . join(', ', map {"count(*) FILTER (WHERE t LIKE $_)"} @patterns) . ' FROM phrase',
        map {"SELECT textsend(${_}::text), count(*) FROM phrase GROUP BY $_ ORDER BY 1"}
        'lower(t)', 'length(t)', 'substr(t, 2, 2)', 'substr(t, 3)', "strpos(t, $literals[0])")
    {
        my ($plan, $got, $wanted) = map { $node->safe_psql($encoding, "SET search_path = $_ $query") }
            'in_memory; EXPLAIN', 'in_memory;', 'on_heap;';
        like($plan, qr/mmrel Aggregate/, "plan of $query");
        is($got, $wanted, "$encoding: $query");
    }
}

# EXISTS reads little more of the inner table than it takes to find a match, which here is among the
# first rows. A condition that can fail leaves the loop to the stock node, which restarts the scan.
for my $case ([ 'EXISTS', 'Semi' ], [ 'NOT EXISTS', 'Anti' ]) {
    my ($test, $type) = @{$case};
    my $query = "SELECT count(*), sum(id) FROM item a WHERE $test (SELECT FROM item b WHERE b.id % 2 = 0 AND b.price >";
    my $loop  = qr/mmrel Nested Loop.*Join Type: $type/s;

    my $plan = agree($loop, "$query a.id % 3)");
    like($plan, qr/on item b .* loops=1[)]/, 'the inner table is scanned once');
    cmp_ok(figure($plan, 'Rows Removed by Vector Filter:'), '<', 1000,    'and only its start');
    cmp_ok(figure($plan, 'Pairs Removed:'),                 '<', 100_000, 'and each outer row is in few pairs');
    agree($loop, "$query a.price AND b.kind > a.kind) AND id BETWEEN 800 AND 999");

    $plan = agree(qr/Nested Loop $type Join.*mmrel Scan[)] on item b/s, "$query a.id % 100 - 100)");
    cmp_ok(figure($plan, 'Rows Removed by Vector Filter:'), '<', 20, 'each scan reads few rows');
}

$node->stop;
done_testing();
