# mmrel's nodes in the planner's rarer shapes: placeholders, set operations, parameterized
# partitions, rescans and cursors.

use strict;
use warnings;

use MmrelScripts qw(run_on scripts_agree);
use MmrelTest qw(on_both start_node);
use Test::More;

my $node = start_node('batch_planning', settings => ['max_parallel_workers_per_gather = 0']);

sub plan_of {
    my ($query, $before) = @_;
    return join "\n", @{ run_on($node, 'in_memory', "$before; EXPLAIN (VERBOSE) $query") };
}

# Checks the plan on mmrel tables, and that the query gives heap's rows and no error.
sub agree {
    my ($plan, $query, $before) = @_;
    local $Test::Builder::Level = $Test::Builder::Level + 1;
    $before = 'SET mmrel.batch_cost_scale = 0.01;' . ($before // q{});
    like(plan_of($query, $before), $plan, "plan of $query");
    return unlike(scripts_agree($node, $query, "$before; $query"), qr/ERROR/, 'without an error');
}

$node->safe_psql('postgres', on_both(<<~'SQL'));
    CREATE TABLE shop AS SELECT id, nullif(id % 7, 0) AS size, 's' || id % 50 AS town FROM generate_series(1, 2000) id;
    ALTER TABLE shop ADD PRIMARY KEY (id);
    CREATE TABLE sale AS SELECT id, id * 3 % 2500 AS shop, id % 13 AS kind FROM generate_series(1, 4000) id;
    CREATE TABLE audit AS SELECT id * 9 AS id FROM generate_series(1, 500) id;
    CREATE TABLE entry (day int, amount int) PARTITION BY RANGE (day);
    CREATE TABLE entry_1 PARTITION OF entry FOR VALUES FROM (0) TO (10);
    CREATE TABLE entry_2 PARTITION OF entry FOR VALUES FROM (10) TO (20);
    CREATE TABLE holiday (day int) PARTITION BY RANGE (day);
    CREATE TABLE holiday_1 PARTITION OF holiday FOR VALUES FROM (0) TO (10);
    CREATE TABLE holiday_2 PARTITION OF holiday FOR VALUES FROM (10) TO (20);
    INSERT INTO entry SELECT n % 20, n FROM generate_series(1, 20000) n;
    INSERT INTO holiday VALUES (1), (2), (11), (15);
    CREATE INDEX ON entry (day);
    CREATE TABLE ticket (id int) PARTITION BY RANGE (id);
    CREATE TABLE ticket_1 PARTITION OF ticket FOR VALUES FROM (0) TO (100000);
    CREATE TABLE ticket_2 PARTITION OF ticket DEFAULT;
    CREATE INDEX ON ticket_1 (id);
    INSERT INTO ticket SELECT generate_series(-200, 96000);
    ANALYZE shop, sale, audit, entry, holiday, ticket
    SQL

# A subquery's expression is null where an outer join finds no row.
agree(qr/mmrel \w+ Join/, "SELECT count(*), count(c), sum(c) FROM sale LEFT JOIN (SELECT id, $_ AS c FROM shop) s ON s.id = shop")
    for '1', 'coalesce(size, 5)';
agree(qr/mmrel \w+ Join/, <<~"SQL") for 'shop', '(SELECT id, coalesce(size, 2) AS size FROM shop) shop';
    SELECT count(c), sum(c) FROM audit LEFT JOIN (
      SELECT sale.id, coalesce(size, 1) AS c FROM sale LEFT JOIN $_ ON shop.id = sale.shop) s USING (id)
    SQL

agree(qr/Append.*Nested Loop.*Nested Loop/s, 'SELECT sum(amount) FROM holiday JOIN entry USING (day)', <<~'SQL');
    SET enable_partitionwise_join = on; SET enable_hashjoin = off; SET enable_mergejoin = off;
    SET mmrel.enable_tree_join = off; SET mmrel.enable_nested_loop = off; SET mmrel.enable_tree_merge = off
    SQL
like(plan_of('SELECT * FROM holiday JOIN ticket ON id = day', q{}), qr/Index Cond: \(ticket_\d\.id = /,
    'a partition without the index leaves the others their lookups');

agree(qr/its input is a set operation/, "SELECT size, town FROM shop $_ SELECT kind, 's1' FROM sale ORDER BY 2 DESC, 1")
    for qw(UNION EXCEPT INTERSECT);

agree(qr/mmrel Sort.*mmrel Window/s, 'SELECT id, row_number() OVER (ORDER BY town DESC, id) + 1 FROM shop ORDER BY 2 DESC');
agree(qr/mmrel Window.*mmrel Window/s, <<~'SQL');
    SELECT * FROM (SELECT id, row_number() OVER (PARTITION BY kind ORDER BY id) AS place, count(*) OVER (ORDER BY id) AS n
                   FROM sale) s WHERE place < 5 AND n < 100 ORDER BY id
    SQL

agree(qr/mmrel Scan/, 'SELECT 7, kind, count(*) FROM sale GROUP BY ROLLUP (1, 2) ORDER BY 3, 2, 1');
agree(qr/mmrel Scan/, 'SELECT 1, kind, rank() OVER (ORDER BY kind) FROM sale GROUP BY GROUPING SETS (1, 2) ORDER BY 2');

# The second semi join may take its key from the first one's inner side.
agree(qr/mmrel \w+ Join/, <<~'SQL', 'SET mmrel.enable_tree_join = off');
    SELECT count(*) FROM audit a
    WHERE EXISTS (SELECT FROM sale WHERE shop = a.id) AND EXISTS (SELECT FROM sale WHERE shop = a.id AND kind > 0)
    SQL

# SELECT INTO reads one row of an index, as on heap.
unlike(scripts_agree($node, 'SELECT INTO stops early', <<~'SQL'), qr/ERROR/, 'without an error');
    DO $$ DECLARE r record; BEGIN SELECT id, 1 / (id - 1900) INTO r FROM shop ORDER BY id; END $$
    SQL

# Groups are made again only if their own parameters change.
my $regrouping = <<~'SQL';
    SELECT n, (SELECT sum(b) FROM (SELECT bit_or(id) b FROM sale GROUP BY kind HAVING min(id) > n) s),
              (SELECT sum(b) FROM (SELECT bit_or(shop + n) b FROM sale GROUP BY kind) s)
    FROM generate_series(1, 9) n
    SQL
agree(qr/mmrel Aggregate/, $regrouping);
like(join("\n", @{ run_on($node, 'in_memory', "EXPLAIN (ANALYZE) $regrouping") }), qr/on sale .* loops=1\).*on sale sale_1 .* loops=9\)/s,
    'which HAVING does not do');

# A volatile input runs again for each rescan.
for my $case ([ Sort => 'SELECT id FROM shop ORDER BY random() LIMIT 1' ],
    [ Aggregate => 'SELECT sum(r) AS id FROM (SELECT random() AS r FROM shop OFFSET 0) s' ])
{
    agree(qr/mmrel $case->[0]/, <<~"SQL");
        SELECT count(DISTINCT round(id::numeric, 3)) > 5
        FROM (SELECT (SELECT n + id FROM ($case->[1]) s) - n AS id FROM generate_series(1, 20) n) drawn
        SQL
}

# A volatile subquery runs once for each row, in the order of the rows.
agree(qr/mmrel/, $_, 'CREATE TEMP SEQUENCE tick') for <<~'SQL', <<~'SQL';
    SELECT sum(a * id), sum(b * id) FROM (
      SELECT id, (SELECT nextval('tick') + 0 * id) a, (SELECT nextval('tick') - 0 * id) b
      FROM (SELECT id FROM shop ORDER BY town, id OFFSET 0) s OFFSET 0) s
    SQL
    SELECT count(*), currval('tick') FROM (
      SELECT FROM shop WHERE (SELECT nextval('tick') + 0 * id) > 0 LIMIT 3) s JOIN sale ON kind = 1
    SQL

# The set of an IN is made again only when its own parameters or its array change.
my $rescans = <<~'SQL';
    SELECT (SELECT sum((SELECT count(*) FROM sale WHERE kind = n AND (id < 0 OR shop IN (SELECT id FROM shop WHERE id > m))))
            FROM generate_series(1, 5) n) FROM generate_series(1000, 1500, 500) m
    SQL
agree(qr/mmrel Scan\) on in_memory.sale.*hashed SubPlan/s, $rescans);
like(join("\n", @{ run_on($node, 'in_memory', "EXPLAIN (ANALYZE) $rescans") }), qr/on shop.* loops=2\)/,
    'which is twice for ten rescans');
agree(qr/Vector Filter.*ANY/, <<~"SQL") for 3, 300;
    SELECT n, (SELECT count(*) FROM sale WHERE id < $_ AND kind + 0 = ANY (ARRAY[n / 2, 1, nullif(n / 2, 1)]))
    FROM generate_series(1, 9) n
    SQL

# What cannot be hashed is compared.
agree(qr/mmrel Scan/, q{SELECT count(*) FROM shop WHERE CASE WHEN id < 0 THEN c || p END IN ('a', 'b')},
    q{BEGIN; ALTER TABLE shop ADD c text COLLATE "C", ADD p text COLLATE "POSIX"});
agree(qr/mmrel Aggregate/, q{SELECT sum(pg_column_size(town || 'x')), sum(pg_column_size(id * 1.5)) FROM shop});

# A small sort leaves its ties as heap's does, and a variance is exact however many digits it needs.
agree(qr/mmrel Sort/, 'SELECT array_agg(id) FROM (SELECT id FROM sale WHERE id <= 90 ORDER BY kind % 4 DESC) s');
agree(qr/mmrel Aggregate/, "SELECT variance($_) FROM shop WHERE id < 9")
    for 'id + 9e131071', 'id * 1e-500 - 1e-16383 * (id % 2)', '(id * 1e-1000)::numeric(1000, 1000)';

# A window that stops early keeps a plan that reads little.
like(
    plan_of('SELECT * FROM (SELECT row_number() OVER (ORDER BY id / 1000, -id) AS n FROM ticket_1) s WHERE n < 3',
        'BEGIN; CREATE INDEX ON ticket_1 ((id / 1000)); ANALYZE ticket_1; SET enable_seqscan = off; SET enable_bitmapscan = off'),
    qr/Incremental Sort/, 'no full sort under a run condition');

# The server lets a cursor over a sort go back, even without SCROLL.
my $sorted = 'SELECT * FROM shop ORDER BY town, id DESC';
like(plan_of($sorted, q{}), qr/mmrel Sort/, 'the cursor is over a sort');
unlike(scripts_agree($node, 'a cursor goes back', <<~"SQL"), qr/ERROR/, 'without an error');
    BEGIN; DECLARE c CURSOR FOR $sorted;
    FETCH 2 c; FETCH PRIOR c; FETCH PRIOR c; FETCH PRIOR c; FETCH 3 c; MOVE 1500 c; FETCH BACKWARD 2 c; FETCH 4 c;
    FETCH LAST c; FETCH 2 c; FETCH BACKWARD 2 c; FETCH FIRST c; FETCH ABSOLUTE 1025 c; FETCH RELATIVE 0 c; COMMIT
    SQL

unlike(scripts_agree($node, 'and one over a hash index', <<~'SQL'), qr/ERROR/, 'without an error');
    BEGIN; CREATE INDEX ON sale USING hash (kind); SET mmrel.batch_cost_scale = 0.001; SET enable_seqscan = off;
    SET enable_bitmapscan = off; DECLARE c CURSOR FOR SELECT kind FROM sale WHERE kind = 3;
    MOVE 200 c; FETCH BACKWARD 2 c; ROLLBACK
    SQL

SKIP: {
    skip 'MERGE into a view came with 17', 2 if $node->pg_version < 17;
    unlike(scripts_agree($node, 'MERGE into a view with a trigger', <<~'SQL'), qr/ERROR/, 'without an error');
        BEGIN; SET mmrel.batch_cost_scale = 0.001;
        CREATE VIEW inner_view AS SELECT id, town, 'x' AS mark FROM shop WHERE id > 0;
        CREATE VIEW outer_view AS SELECT * FROM inner_view WHERE id < 10;
        CREATE FUNCTION keep() RETURNS trigger LANGUAGE plpgsql AS 'BEGIN RETURN new; END';
        CREATE TRIGGER keep INSTEAD OF INSERT OR UPDATE ON inner_view FOR EACH ROW EXECUTE FUNCTION keep();
        WITH merged AS (
          MERGE INTO outer_view v USING generate_series(0, 3) n ON id = n
          WHEN MATCHED THEN UPDATE SET town = n WHEN NOT MATCHED THEN INSERT VALUES (n, n) RETURNING v.*)
        SELECT * FROM merged ORDER BY id;
        ROLLBACK
        SQL
}

$node->stop;
done_testing();
