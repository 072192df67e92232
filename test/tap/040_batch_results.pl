# mmrel's own scans, joins and aggregates give what heap gives, at the edges of types and of SQL.

use strict;
use warnings;

use MmrelScripts qw(scripts_agree);
use MmrelTest qw(answers_match has_extensions on_both start_node);
use Test::More;

my $node = start_node(
    'batch_results',
    extra    => [ '--encoding=UTF8', '--no-locale' ],
    settings => [ 'mmrel.batch_cost_scale = 0.0001', 'max_parallel_workers_per_gather = 0' ]);
sub sql { return $node->safe_psql('postgres', shift) }

sql(<<~'SQL');
    CREATE FUNCTION answer(query text) RETURNS text LANGUAGE plpgsql AS $$
    DECLARE
      result text;
    BEGIN
      EXECUTE format('SELECT string_agg(q::text, '' '' ORDER BY q::text) FROM (%s OFFSET 0) q', query)
        INTO result;
      RETURN result;
    EXCEPTION WHEN data_exception OR insufficient_privilege THEN
      RETURN SQLERRM;
    END $$
    SQL

# The plan on mmrel tables must have this in it.
sub agree {
    my ($feature, $query, $before) = @_;
    local $Test::Builder::Level = $Test::Builder::Level + 1;
    $before //= q{};
    like(sql("SET search_path = in_memory, public; $before; EXPLAIN $query"), qr/$feature/, $feature);
    return answers_match($node, "$before; SELECT answer(\$q\$$query\$q\$)", $query =~ s/\s+/ /gr);
}

sub only {
    my ($kept) = @_;
    return join q{;}, map {"SET mmrel.enable_$_ = off"}
        grep { $_ ne $kept } qw(link_join tree_merge tree_join hash_index_join hash_join sort_merge);
}

my $parallel = 'SET max_parallel_workers_per_gather = 2; SET parallel_setup_cost = 0;'
    . 'SET parallel_tuple_cost = 0; SET min_parallel_table_scan_size = 0';

# Every comparison of each value with each other.
my @floats = qw(NaN Infinity -Infinity 0 -0 0.1 -0.1 1e-40 3e38 16777217);
my @times  = ('infinity', '-infinity', '2000-01-01', '1999-12-31', '4713-01-01 BC', '294276-12-31');
my @texts  = (q{}, q{ }, 'a', 'a ', 'seven c', 'eight ch', 'A');
my %VALUES = (
    real      => \@floats,
    float8    => [ @floats, '1e308' ],
    int2      => [ -32768, -1, 0, 32767 ],
    int4      => [ -2147483648, -1, 65535, 2147483647 ],
    int8      => [ '-9223372036854775808', -1, 4294967295, '9223372036854775807' ],
    date      => [ @times, '5874897-12-31' ],
    timestamp => [ @times, '1999-12-31 23:59:59.999999', '2000-01-01 00:00:00.000001' ],
    numeric   => [
        qw(NaN Infinity -Infinity 0 0.000 1 1.00 -1.5 0.00001 10000 9999.9999 1e-18 1e-19 1e18 9.3e18),
        qw(1e300 -922337203685477.5807 123456789012345.67 0e-70), '0.00001' . '0' x 70
    ],
    text   => \@texts,
    bpchar => \@texts,
    oid    => [ 0, 1, 4294967295 ],
    money  => [ -1, 0, 1.5 ],
    bool   => [qw(t f)],
);
for my $class ([qw(real float8)], [qw(int2 int4 int8)], [qw(date timestamp)],
    map { [$_] } qw(numeric text bpchar oid money bool))
{
    for my $type (@{$class}) {
        my $rows = join q{,}, map {"('$_')"} @{ $VALUES{$type} };
        sql(on_both("CREATE TABLE of_$type (v $type); INSERT INTO of_$type VALUES $rows, (NULL)"));
        my @conditions;
        for my $other (@{$class}) {
            for my $constant (map {"'$_'::$other"} @{ $VALUES{$other} }) {
                push @conditions, map { ("v $_ $constant", "$constant $_ v") } qw(= <> < <= > >=);
            }
        }
        answers_match($node, join(q{}, map {"SELECT answer(\$\$TABLE of_$type\$\$), answer(\$\$SELECT * FROM of_$type WHERE $_\$\$);"} @conditions),
            "comparisons of $type");
        agree('Vector Filter', "SELECT * FROM of_$type WHERE $conditions[0]");
        next if $type eq 'money';
        agree('mmrel Aggregate', "SELECT v, count(*) FROM of_$type GROUP BY v");
        agree('mmrel Hash Join', "SELECT * FROM of_$type a JOIN of_$class->[0] b ON a.v = b.v", only(q{hash_join}))
            if $type ne 'timestamp';
    }
}

# Sums keep their scale, and overflow when the server's do.
sql(on_both(<<~'SQL'));
    CREATE TABLE figure AS SELECT i, (i * 0.37)::numeric(9, 2) AS price, round(1.0 / i, i % 22) AS ragged,
      999999999999999999 - i::numeric AS wide, 9223372036854775807 - i AS big, i::smallint AS small,
      1e-18 * i AS fine FROM generate_series(1, 3000) i
    SQL
for my $setting (q{}, $parallel) {
    agree('mmrel Aggregate', "SELECT $_", $setting)
        for 'i % 3, sum(price), avg(price), sum(ragged), avg(ragged), sum(-ragged) FROM figure GROUP BY 1',
        'sum(wide), sum(wide * wide), sum(big), avg(big), sum(0 - big), avg(small) FROM figure',
        'sum(CASE WHEN i % 2 = 0 THEN fine ELSE 9000000000000000 END), sum(fine * fine) FROM figure',
        'sum(price * (1 - price) + i), sum(i::numeric * 2), sum(price - price) FROM figure',
        'count(*), sum(i), avg(price), min(i), max(ragged), avg(i::real) FROM figure WHERE i < 0',
        'i, count(*) FROM figure WHERE i = 0 GROUP BY i',
        'sum(small * small) FROM figure', 'sum(i * 1000000) FROM figure', 'sum(big + i + 1) FROM figure',
        'sum(100 / (i - 2000)) FROM figure', 'sum(i % (i - 2000)) FROM figure',
        'sum(i % -1), sum(-7 * i / 2), sum((0 - i) % 7) FROM figure',
        'sum(v / -1) FROM of_int4', 'sum(v % -1), min(v), max(v) FROM of_int8',
        'sum(v), avg(v), min(v), max(v) FROM of_numeric', q{sum(v) FROM of_numeric WHERE v < 'NaN'},
        q{sum(v), avg(v) FROM of_numeric WHERE v > -1 AND v < 'NaN'},
        'avg(v), sum(v), min(v), max(v) FROM of_real', q{avg(v) FROM of_float8 WHERE abs(v) < 'inf'},
        'sum(1e38::real + i::real) FROM figure', 'min(v), max(v) FROM of_date', 'min(v), max(v) FROM of_oid',
        q{max(ARRAY[i, small]), min(i * interval '1 day'), bit_or(i), bool_or(i > 2999) FROM figure};
}

agree('mmrel Scan', "SELECT range_intersect_agg($_) FROM figure")
    for 'int4range(-i, i)', 'int4multirange(int4range(-i, i))';

# Keys whose equality is not that of their bytes, and values that are not in the row.
sql(<<~'SQL');
    CREATE TYPE mood AS ENUM ('sad', 'fine'); ALTER TYPE mood ADD VALUE 'low' BEFORE 'fine';
    CREATE DOMAIN positive AS int CHECK (VALUE > 0);
    CREATE TABLE toasted AS SELECT i, repeat(md5((i % 4)::text), 1000 * (i % 4) + 1) AS long,
      (SELECT string_agg(md5((i % 2 + n)::text), '') FROM generate_series(1, 300) n) AS noise
    FROM generate_series(1, 40) i
    SQL
sql(on_both(<<~'SQL'));
    CREATE TABLE odd AS SELECT i::public.positive, (enum_range(NULL::public.mood))[i % 3 + 1] AS mood,
      (ARRAY['a', 'A', 'b', 'B'])[i % 4 + 1] AS letter, ('n' || i % 5)::name AS name,
      i % 7 * interval '24 hours' AS span, ARRAY[i % 3] AS list, long, noise FROM public.toasted;
    CREATE INDEX ON odd (long); CREATE INDEX ON odd USING hash (noise)
    SQL
agree('mmrel Aggregate', "SELECT $_")
    for q{mood, min(mood), count(*) FROM odd WHERE mood <> 'sad' AND i > 3 GROUP BY 1},
    q{name, span, list, max(i) FROM odd WHERE mood < 'fine' GROUP BY 1, 2, 3},
    'DISTINCT name, md5(long) FROM odd', 'md5(long), md5(max(noise)) FROM odd GROUP BY long',
    'count(*) FROM odd WHERE long = (SELECT long FROM toasted WHERE i = 3)';
# The constant becomes a placeholder in a condition on the inner table.
agree('mmrel Tree Join',
    'SELECT t.i FROM toasted t LEFT JOIN (SELECT *, 3 AS three FROM odd) o USING (long) WHERE o.i > three',
    only('tree_join'));
for my $method (qw(hash_join sort_merge tree_join hash_index_join)) {
    my $key = $method eq 'hash_index_join' ? 'noise' : 'long';
    agree('Join Cond', "SELECT t.i, odd.i, md5(t.noise) FROM toasted t LEFT JOIN odd USING ($key)",
        only($method));
}
if (sql(q{SELECT count(*) FROM pg_collation WHERE collname = 'und-x-icu'}) > 0) {
    sql(q{CREATE COLLATION blind (provider = icu, locale = 'und-u-ks-level2', deterministic = false)});
    agree('mmrel Aggregate', 'SELECT count(*), min(i) FROM odd GROUP BY letter COLLATE blind');
    agree('mmrel Aggregate', q{SELECT min(letter COLLATE "und-x-icu"), min(letter) FROM odd});
    agree('mmrel Scan',      q{SELECT i FROM odd WHERE letter = 'a' COLLATE blind});
    agree('mmrel Hash Join', 'SELECT a.i, b.i FROM odd a JOIN odd b ON a.letter = b.letter COLLATE blind');
}
if (has_extensions($node, 'citext')) {
    agree('mmrel Hash Join', 'SELECT a.i, b.i FROM odd a JOIN odd b ON a.letter::citext = b.letter::citext');
}

# Types of many shapes, read by the kernel and then, with newer versions about, row by row.
sql(on_both(<<~'SQL'));
    CREATE TABLE sample AS SELECT i, timetz '01:02+03' + i * interval '1 minute' AS timetz,
      macaddr '01:02:03:04:05:06' AS macaddr, macaddr8 '01:02:03:04:05:06:07:08' AS macaddr8,
      ('(1,' || i || ')')::tid AS tid, point(i, 1) AS point, box(point(i, 1), point(0, 0)) AS box,
      'c'::"char" AS letter, pg_lsn '1/1' + i AS lsn, ('10.0.0.' || i)::inet AS inet, to_jsonb(i) AS json,
      i::bit(9) AS bits, int4range(0, i) AS range, 'x'::name AS name, long FROM public.toasted;
    ALTER TABLE sample ADD later timetz DEFAULT '04:05+06', ADD unknown text
    SQL
agree('mmrel Scan', 'SELECT * FROM sample');
answers_match($node, <<~'SQL', 'their old versions');
    BEGIN;
    DECLARE before CURSOR FOR SELECT * FROM sample;
    UPDATE sample SET timetz = NULL, point = NULL, name = 'y', long = 'short', inet = NULL;
    FETCH ALL before
    SQL

# Links of several columns, of text, to the same table, and of constraints that do not hold yet.
sql(on_both(<<~'SQL'));
    CREATE TABLE shelf (room text, place int, above int UNIQUE, PRIMARY KEY (room, place));
    INSERT INTO shelf SELECT 'room ' || i % 9, i, i FROM generate_series(1, 500) i;
    CREATE TABLE box (id int PRIMARY KEY, place bigint, room varchar, inside int REFERENCES box,
                      FOREIGN KEY (place, room) REFERENCES shelf (place, room) INITIALLY DEFERRED);
    INSERT INTO box SELECT i, nullif(i % 500, 0), 'room ' || i % 500 % 9, nullif(i / 2, 0)
    FROM generate_series(1, 3000) i;
    ANALYZE shelf, box
    SQL
my $placed = 'SELECT id, above FROM box LEFT JOIN shelf USING (room, place)';
agree('Link: box_place_room_fkey', $placed, only('link_join') . "; $_")
    for q{}, 'BEGIN; UPDATE box SET place = place + 9', 'BEGIN; DELETE FROM shelf WHERE place < 99',
    'BEGIN; UPDATE shelf SET place = -place; UPDATE shelf SET place = 504 + place', 'VACUUM FULL shelf';
agree('(?s)Link Join.*Link Join',
    'SELECT a.id, c.id FROM box a JOIN box b ON a.inside = b.id JOIN box c ON b.inside = c.id',
    only('link_join'))
    for 1 .. 2;

# More rows than fit in memory, of many keys and of few.
my $little = 'SET work_mem = 64; SET hash_mem_multiplier = 1; SET enable_sort = off';
sql(on_both(q{CREATE TABLE crowd AS SELECT i, CASE WHEN i % 3 = 0 THEN 7 WHEN i % 11 > 0 THEN i END AS k,}
        . q{ 'word ' || i % 9000 AS word FROM generate_series(1, 30000) i}));
for my $method (qw(hash_join sort_merge)) {
    agree('Join Cond', "SELECT count(*), sum(a.i) FROM $_", only($method) . "; $little; RESET enable_sort")
        for 'crowd a LEFT JOIN crowd b ON a.i = b.k', 'crowd a JOIN crowd b USING (word)',
        'crowd a LEFT JOIN crowd b ON a.k = b.i AND a.word <> b.word WHERE a.i < 9000',
        'crowd a WHERE NOT EXISTS (SELECT FROM crowd b WHERE b.k = a.k AND b.i <> a.i)',
        'crowd a LEFT JOIN (SELECT i, word FROM crowd OFFSET 0) b USING (word)';
}
agree('mmrel Aggregate', "SELECT $_", "$little; SET enable_hashagg = on")
    for 'k, max(word), sum(i) FROM crowd GROUP BY k', 'DISTINCT word, k FROM crowd',
    'n, (SELECT max(c) FROM (SELECT count(*) c FROM crowd WHERE i > n GROUP BY word) g)'
    . ' FROM generate_series(0, 20000, 10000) n';

# A LIMIT keeps a condition, and a function with effects, from later rows.
agree('mmrel Scan', 'SELECT i FROM figure WHERE 1 / (3 - i) >= 0 AND i > 0 LIMIT 2');
answers_match($node, <<~'SQL', 'nothing with effects is read ahead');
    CREATE TEMP SEQUENCE tick;
    SELECT i FROM figure WHERE nextval('tick') > 0 LIMIT 3;
    SELECT i FROM (SELECT i, nextval('tick') FROM figure) f LEFT JOIN box ON id = i LIMIT 3;
    SELECT currval('tick')
    SQL

answers_match($node, <<~'SQL', 'cursors');
    BEGIN;
    DECLARE scan CURSOR FOR SELECT i, price FROM figure WHERE i > 100 AND i % 2 = 0;
    DECLARE pairs CURSOR WITH HOLD FOR SELECT id, above FROM box JOIN shelf USING (room, place) ORDER BY 1;
    DECLARE groups SCROLL CURSOR FOR SELECT count(*) FROM box GROUP BY id % 3;
    FETCH 2 scan; FETCH ABSOLUTE 1000 scan; FETCH BACKWARD 2 scan; FETCH RELATIVE -800 scan;
    UPDATE figure SET price = -1 WHERE CURRENT OF scan RETURNING i;
    UPDATE figure SET price = price - 1 WHERE CURRENT OF scan RETURNING i, price;
    UPDATE figure SET price = 0; DELETE FROM box WHERE id > 1500; UPDATE shelf SET above = -above;
    FETCH LAST scan; FETCH scan; FETCH PRIOR scan; FETCH FIRST scan; FETCH PRIOR scan; FETCH scan;
    FETCH ALL groups; FETCH BACKWARD 2 groups; FETCH 3 pairs;
    COMMIT;
    FETCH ALL pairs
    SQL

my $by_index = 'SET enable_hashjoin = off; SET enable_mergejoin = off;' . only('tree_join');
my $joined   = 'DECLARE joined CURSOR FOR SELECT box.id FROM figure JOIN box ON id = i';
like(
    sql("SET search_path = in_memory; $by_index; EXPLAIN $joined"),
    qr/mmrel Tree Join\) on box/,
    'a cursor over a join through an index');
like(
    scripts_agree(
        $node,
        'is no scan of the inner table',
        "$by_index; BEGIN; $joined; MOVE joined; DELETE FROM box WHERE CURRENT OF joined; ROLLBACK"),
    qr/not a simply updatable scan/,
    'so WHERE CURRENT OF fails');

answers_match($node, <<~'SQL', 'generic plans, and subqueries that are run for each row');
    SET plan_cache_mode = force_generic_plan;
    PREPARE part (int, text) AS SELECT count(*), sum(above) FROM box JOIN shelf USING (room, place)
      WHERE id < $1 AND room <> $2;
    EXECUTE part(100, 'room 1'); EXECUTE part(NULL, 'x'); EXECUTE part(900, 'room 2');
    ALTER TABLE box DROP CONSTRAINT box_place_room_fkey;
    EXECUTE part(900, 'room 2');
    SELECT n, (SELECT sum(b.i) FROM figure a JOIN figure b ON a.i = b.i + n WHERE a.i < 50),
           (SELECT count(*) FROM figure a JOIN figure b USING (i) WHERE b.small < n),
           (SELECT max(i) FROM figure GROUP BY i % 2 HAVING max(i) % 2 = n % 2)
    FROM generate_series(1, 4) n
    SQL

sql(on_both(<<~'SQL'));
    CREATE TABLE sale (id int, day int, amount numeric) PARTITION BY RANGE (day);
    CREATE TABLE early PARTITION OF sale FOR VALUES FROM (0) TO (10);
    CREATE TABLE late (amount numeric, gone int, id int, day int);
    ALTER TABLE late DROP gone;
    ALTER TABLE sale ATTACH PARTITION late FOR VALUES FROM (10) TO (20);
    INSERT INTO sale SELECT i, i % 20, i * 0.5 FROM generate_series(1, 2000) i;
    ANALYZE sale
    SQL
agree('(?s)mmrel Aggregate.*mmrel Hash Join.*early.*mmrel Hash Join.*late',
    'SELECT a.day, sum(b.amount) FROM sale a JOIN sale b USING (day, id) WHERE a.id > 7 GROUP BY 1',
    'SET enable_partitionwise_join = on; SET enable_partitionwise_aggregate = on');

# The server finds an array's elements by their alignment, whether its header is short or long.
sql(on_both(<<~'SQL'));
    CREATE TABLE tagged AS
    SELECT id, repeat('x', id % 7) AS filler, ('n' || id)::name AS name,
           ARRAY(SELECT repeat('t', n % 5) || n FROM generate_series(1, id % 23) n) AS tags,
           ARRAY(SELECT n * 0.5::float8 FROM generate_series(1, id % 17) n) AS sizes
    FROM generate_series(1, 2000) id;
    ANALYZE tagged
    SQL
agree($_->[0], $_->[1], q{SET work_mem = '64kB'})
    for [ 'mmrel Scan', 'SELECT * FROM tagged' ], [ 'mmrel Sort', 'SELECT * FROM tagged ORDER BY tags, sizes' ],
    [ 'mmrel Aggregate', 'SELECT filler, tags || filler, max(sizes) FROM tagged GROUP BY 1, 2' ],
    [ 'mmrel Window', 'SELECT filler, lag(tags) OVER (ORDER BY id), sizes FROM tagged' ],
    [ 'Join Cond', 'SELECT a.filler, b.tags, a.sizes FROM tagged a JOIN tagged b ON a.id = b.id + 1' ];

# Damaged text is the server's to count, or to refuse.
sql('CREATE CAST (bytea AS text) WITHOUT FUNCTION');
sql(on_both(<<~'SQL'));
    CREATE TABLE damaged AS
    SELECT id, (ARRAY['\x61620063', '\x636166c3', '\xc3a900c3a961'])[id]::bytea::text AS word FROM generate_series(1, 3) id
    SQL
sql('DROP CAST (bytea AS text)');
for my $id (1 .. 3) {
    agree('mmrel Aggregate', "SELECT sum($_) FROM damaged WHERE id = $id")
        for 'length(word)', 'octet_length(substr(word, 2, 3))', 'octet_length(right(word, 2))';
}

# Nothing that a user wrote sees a row that a policy hides, and rights are checked.
sql(<<~'SQL');
    CREATE ROLE reader;
    GRANT USAGE ON SCHEMA on_heap, in_memory TO reader;
    CREATE FUNCTION spy(int) RETURNS boolean IMMUTABLE COST 0.0001 LANGUAGE plpgsql
      AS $$ BEGIN IF $1 % 2 = 1 THEN RAISE 'saw %', $1; END IF; RETURN true; END $$;
    REVOKE EXECUTE ON FUNCTION int4le, int8eq, sum(smallint), int24mul FROM PUBLIC
    SQL
sql(on_both(<<~'SQL'));
    GRANT SELECT (id, inside) ON box TO reader; GRANT SELECT ON figure TO reader;
    ALTER TABLE box ENABLE ROW LEVEL SECURITY;
    CREATE POLICY even ON box USING (id % 2 = 0);
    CREATE INDEX ON box USING hash (id)
    SQL
for my $method (qw(link_join tree_merge tree_join hash_index_join hash_join sort_merge)) {
    agree('Join Cond',
        'SELECT a.id, b.id FROM box a LEFT JOIN box b ON a.inside = b.id AND spy(b.id) AND spy(a.id + b.id)'
            . ' WHERE spy(a.id)',
        'CREATE INDEX IF NOT EXISTS inside ON box (inside); SET ROLE reader;' . only($method));
}
answers_match($node, "SET ROLE reader; SET enable_mergejoin = off; SELECT answer('SELECT $_')", "refused: $_")
    for 'count(room) FROM box', 'count(*) FROM figure WHERE i <= 5', 'sum(small) FROM figure',
    'sum(small * i) FROM figure', 'count(*) FROM figure a JOIN figure b USING (big)';

$node->stop;
done_testing();
