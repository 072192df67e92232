# A rewrite keeps the order of its table's indexes, and their links.

use strict;
use warnings;

use MmrelTest qw(answers_match crash fails_with on_both start_node twins_match);
use Test::More;

my $node = start_node('recycled',
    settings => [ 'autovacuum = off', 'mmrel.recovery_processor = off', 'enable_seqscan = off' ]);
sub sql { return $node->safe_psql('postgres', shift) }

sub orders {
    my ($expression) = @_;
    return sql("SELECT $expression FROM mmrel.orders WHERE table_name = 'in_memory.item'::regclass");
}

sub table_figure {
    return sql("SELECT $_[0] FROM mmrel.tables WHERE table_name = 'in_memory.item'::regclass");
}

sub check {
    my ($name, $recycled) = @_;
    local $Test::Builder::Level = $Test::Builder::Level + 1;
    is(orders(q{count(*) FILTER (WHERE built_from = 'rewrite')}), $recycled, "$name: recycled");
    return twins_match($node, $name);
}

sql(on_both(<<~'SQL'));
    CREATE TABLE item (id int PRIMARY KEY, code int UNIQUE, grp int, list int[], name text, n int,
                       previous int REFERENCES item ON DELETE SET NULL);
    INSERT INTO item SELECT i, i * 7919 % 30011, i % 13, ARRAY[i % 700], 'customer-' || i % 9000, 0,
                            nullif(i - 2, least(i - 2, 0)) FROM generate_series(1, 30000) i;
    CREATE INDEX ON item (previous);
    CREATE INDEX item_grp ON item (grp DESC);
    CREATE INDEX item_list ON item (list);
    CREATE INDEX ON item (name);
    CREATE INDEX ON item (name) WHERE grp < 5;
    CREATE INDEX ON item (upper(name));
    CREATE INDEX ON item USING hash (name);
    CREATE INDEX ON item USING hash (grp);
    CREATE TABLE part (id int, item int REFERENCES item);
    INSERT INTO part SELECT i, i * 2 FROM generate_series(1, 15000) i;
    CREATE INDEX ON part (item);
    DELETE FROM item WHERE id % 2 = 1;
    ANALYZE
    SQL

my $only_links = join q{}, map {"SET mmrel.enable_$_ = off;"} qw(tree_merge tree_join hash_join sort_merge);

# A link that leads astray costs a search of the index.
sub links_hold {
    my ($name) = @_;
    local $Test::Builder::Level = $Test::Builder::Level + 1;
    my $plans = sql(<<~"SQL");
        SET search_path = in_memory; SET enable_seqscan = on; SET mmrel.batch_cost_scale = 0.0001; $only_links
        EXPLAIN ANALYZE SELECT sum(i.n) FROM part p JOIN item i ON i.id = p.item;
        EXPLAIN ANALYZE SELECT sum(b.n) FROM item a JOIN item b ON b.id = a.previous
        SQL
    my $joins = () = $plans =~ /Link Join/g;
    return ok($joins == 2 && $plans !~ /Keys Looked Up: [1-9]/, "$name: the links follow") || diag($plans);
}

sql(q{SELECT mmrel.checkpoint('in_memory.item')});
my ($memory, $file) = map { table_figure($_) } qw(total_bytes file_bytes);
sql('VACUUM FULL in_memory.item');
check('VACUUM FULL, of all but the computed ones', 8);
is(orders('sum(patched_rows)'), 0, 'no row is sorted');
cmp_ok(orders('max(translation_bytes)'), '<', 30000 * 3 / 8, 'the translation takes under three bits a row');
cmp_ok(table_figure('total_bytes'), '<', 0.6 * $memory, 'memory comes back');
cmp_ok(table_figure('file_bytes'), '<', 0.6 * $file, 'and so does the file');
links_hold('VACUUM FULL');

for my $index (qw(item_code_key item_grp item_list)) {
    sql("CLUSTER in_memory.item USING $index");
    check("CLUSTER by $index", 8);
    links_hold("CLUSTER by $index");
}
sql('BEGIN; CLUSTER in_memory.item USING item_pkey; ROLLBACK');
answers_match($node, 'SELECT sum(i.code) FROM part p JOIN item i ON i.id = p.item', 'a join after a rollback');
sql('BEGIN; CLUSTER in_memory.item USING item_pkey;'
        . 'UPDATE in_memory.item SET grp = grp + 1 WHERE id < 99; REINDEX TABLE in_memory.item;'
        . 'UPDATE on_heap.item SET grp = grp + 1 WHERE id < 99; COMMIT');
check('a later REINDEX', 0);

my $old = $node->background_psql('postgres');
$old->query_safe('BEGIN ISOLATION LEVEL REPEATABLE READ; SELECT');
sql(on_both('UPDATE item SET n = 1 WHERE id % 10 = 0; UPDATE item SET grp = grp + 1 WHERE id % 14 = 0'));
sql('VACUUM FULL in_memory.item');
check('with old versions', 8);
is(orders('max(patched_rows)'), 3000, 'which alone are sorted');
my $groups = 'SELECT count(*), sum(n) FROM %s.item WHERE grp = 3';
is($old->query_safe(sprintf $groups, 'in_memory'), $old->query_safe(sprintf $groups, 'on_heap'),
    'and are found');
$old->quit;

sql(q{SELECT mmrel.unload('in_memory.item'); VACUUM FULL in_memory.item});
check('from saved orders', 8);
sql('SET mmrel.recycle_indexes = off; VACUUM FULL in_memory.item');
check('with recycling off', 0);

# The btrees name the roots of update chains, and rows that are dead.
sql('ALTER TABLE in_memory.item SET ACCESS METHOD heap');
sql(on_both('DELETE FROM part WHERE id % 5 = 0; DELETE FROM item WHERE id % 10 = 0'));
sql('VACUUM (INDEX_CLEANUP off) in_memory.item');
sql(on_both('UPDATE item SET n = n + 1 WHERE id % 18 = 0'));
sql('ALTER TABLE in_memory.item SET ACCESS METHOD mmrel');
check('from a heap, where the keys are not numbers', 2);
is(orders('sum(patched_rows)'), 0, 'every row was in its order');

# The btree of an expression may be out of date.
sql(<<~'SQL');
    CREATE FUNCTION drift(int) RETURNS numeric IMMUTABLE LANGUAGE sql AS 'SELECT $1';
    CREATE TABLE drifting AS SELECT i FROM generate_series(1, 1000) i;
    CREATE UNIQUE INDEX ON drifting (drift(i));
    CREATE OR REPLACE FUNCTION drift(int) RETURNS numeric IMMUTABLE LANGUAGE sql AS 'SELECT $1 % 999'
    SQL
fails_with($node, 'ALTER TABLE drifting SET ACCESS METHOD mmrel', '23505', 'duplicates are still found');
sql(q{CREATE OR REPLACE FUNCTION drift(int) RETURNS numeric IMMUTABLE LANGUAGE sql AS 'SELECT -$1'});
is(sql('ALTER TABLE drifting SET ACCESS METHOD mmrel; SELECT i FROM drifting ORDER BY drift(i) LIMIT 1'),
    1000, 'and the order is put right');

# The sort of CLUSTER calls a function, which rewrites another table.
sql(<<~'SQL');
    CREATE TABLE inner_table USING mmrel AS SELECT generate_series(1, 10) i;
    CREATE FUNCTION rewrite_inner() RETURNS void LANGUAGE plpgsql AS $$
    BEGIN
      ALTER TABLE public.inner_table SET ACCESS METHOD heap;
      ALTER TABLE public.inner_table SET ACCESS METHOD mmrel;
    END $$;
    CREATE FUNCTION backwards(i int) RETURNS int IMMUTABLE LANGUAGE plpgsql AS $$
    BEGIN
      IF i = 500 THEN PERFORM public.rewrite_inner(); END IF;
      RETURN -i;
    END $$;
    CREATE TABLE outer_table (i int PRIMARY KEY) USING mmrel;
    INSERT INTO outer_table SELECT generate_series(1, 1000);
    CREATE INDEX outer_backwards ON outer_table USING btree (backwards(i))
    SQL
is( sql(<<~'SQL'), '1000|500500', 'a rewrite amid the copy of another');
    CLUSTER outer_table USING outer_backwards;
    SELECT count(*), sum(i) FROM outer_table WHERE i > 0
    SQL

crash($node);
twins_match($node, 'after a crash');

$node->stop;
done_testing();
