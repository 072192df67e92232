# Random reads and writes through partial indexes of every kind give what they give on heap. SEED and
# ROUNDS make a longer run.

use strict;
use warnings;

use MmrelTest qw(answers_match crash on_both recovery_figure start_node twins_match);
use Test::More;

my $node = start_node(
    'partial',
    extra    => ['--encoding=UTF8'],
    settings => [
        'autovacuum = off', 'mmrel.recovery_processor = off',
        'enable_seqscan = off', 'mmrel.enable_batch_scan = off'
    ]);
sub sql { return $node->safe_psql('postgres', shift) }
sub pick { my (@choices) = @_; return $choices[ rand @choices ] }
sub number { return int rand shift }

# Keys of this type have no prefix. Rows with a negative id are in no query's range, and so keep the
# table from being loaded in full.
my $KEYS = 3000;
my $row_of = q{i, i * 7919 % 3001, i % 37, ARRAY[i * 31 % 3001], 'customer-' || i * 13 % 1500,
               CASE WHEN i % 11 > 0 THEN i % 500 / 7.0 END, i % 3001, 0, repeat('p', 300)};
sql(on_both(<<~"SQL"));
    CREATE TABLE item (id int PRIMARY KEY, code int, grp int, list int[], name text COLLATE "C",
                       price numeric, token int, n int, padding text);
    INSERT INTO item (id, padding) SELECT -i, repeat('b', 2000) FROM generate_series(1, 3000) i;
    INSERT INTO item SELECT $row_of FROM generate_series(1, $KEYS, 2) i;
    ALTER TABLE item ADD late int DEFAULT 7;
    CREATE UNIQUE INDEX ON item (code);
    CREATE INDEX ON item (grp DESC, code);
    CREATE INDEX ON item (grp);
    CREATE UNIQUE INDEX ON item (list);
    CREATE INDEX ON item (name);
    CREATE INDEX ON item (price NULLS FIRST) WHERE id > 0;
    CREATE INDEX ON item ((upper(name) || grp));
    CREATE INDEX ON item (late, list);
    CREATE INDEX ON item USING hash (name);
    CREATE INDEX ON item USING hash ((grp % 5));
    CREATE TABLE part (item int REFERENCES item ON DELETE CASCADE)
    SQL
sql('CREATE UNIQUE INDEX ON on_heap.item (token); CREATE UNIQUE INDEX ON in_memory.item USING hash (token)');

# A condition that an index serves, and that index's order.
sub random_range {
    my $low  = number($KEYS);
    my $high = $low + pick(0, 1, 5, 40, 600);
    my $group = number(37);
    return @{
        pick(
            [ "id BETWEEN $low AND $high", 'id' ],
            [ "code >= $low AND code < $high", 'code' ],
            [ "code IN ($low, $high, $group)", 'code' ],
            [ "grp = $group AND code > $low", 'code' ],
            [ "grp BETWEEN $group AND $group + 1", 'grp' ],
            [ "list BETWEEN ARRAY[$low] AND ARRAY[$high]", 'list' ],
            [ "name > 'customer-$low' AND name <= 'customer-${low}z'", 'name' ],
            [ "name IN ('customer-$group', 'customer-$low')", 'name' ],
            [ "id > 0 AND price BETWEEN $group AND $group + 1.5", 'price' ],
            [ 'id > 0 AND price IS NULL', 'price' ],
            [ "upper(name) || grp BETWEEN 'CUSTOMER-$group' AND 'CUSTOMER-${group}5'", 'upper(name) || grp' ],
            [ "late = 7 AND list > ARRAY[$low] AND list < ARRAY[$high]", 'list' ],
            [ "grp % 5 = $group % 5 AND id > $low", 'grp' ],
            [ "token = $low", 'token' ])
    };
}

sub random_read {
    my ($range, $order) = random_range();
    my $sorted = "SELECT $order FROM item WHERE $range ORDER BY 1 " . pick(q{}, 'DESC');
    my $moves = join q{}, map { 'FETCH ' . pick(1, 3, 70, -1, -2, -70) . ' c;' } 1 .. 5;
    my $totals = 'count(*), sum(hashtext(item::text))';
    return pick(
        "$sorted LIMIT " . pick(1, 10, 1000),
        "BEGIN; DECLARE c SCROLL CURSOR FOR $sorted; $moves COMMIT",
        "SELECT $totals FROM item WHERE $range",
        "BEGIN ISOLATION LEVEL SERIALIZABLE; SELECT $totals FROM item WHERE $range; COMMIT",
        "SELECT $totals FROM (SELECT id + 2 FROM item WHERE $range) o (k) JOIN item ON k IN (code) AND k > 0",
        "SET enable_indexscan = off; SELECT $totals FROM item WHERE $range; RESET enable_indexscan");
}

sub random_write {
    my ($range) = random_range();
    my $first   = 1 + number($KEYS);
    my $series  = "generate_series($first, least($first + " . pick(0, 3, 150) . ", $KEYS)) i";
    my $write   = pick(
        ("INSERT INTO item SELECT $row_of FROM $series ON CONFLICT DO NOTHING") x 3,
        "INSERT INTO item SELECT $row_of FROM $series ON CONFLICT (id) DO UPDATE SET n = item.n + 1",
        "DELETE FROM item WHERE $range AND id % 3 = " . number(3),
        "UPDATE item SET n = n + 1 WHERE $range",
        "UPDATE item SET grp = (grp + 1) % 37 WHERE $range AND id % 4 = 0");
    my $column = pick('code', 'token');
    return pick(
        ("WITH w AS ($write RETURNING id) SELECT count(*), sum(id) FROM w") x 3,
        "BEGIN; $write; " . "SELECT count(*) FROM item WHERE $range; ROLLBACK",
        "SELECT refused('INSERT INTO item (id, $column) VALUES (9999, $first)')",
        "SELECT refused('INSERT INTO item (id, list) VALUES (9999, ARRAY[$first])')",
        "SELECT refused('INSERT INTO part VALUES ($first)')");
}

sql(<<~'SQL');
    CREATE FUNCTION refused(statement text) RETURNS text LANGUAGE plpgsql AS $$
    BEGIN
      EXECUTE statement;
      RAISE 'undone';
    EXCEPTION WHEN OTHERS THEN RETURN SQLSTATE;
    END $$
    SQL

my $partial_rounds = 0;
my $first = $ENV{SEED} // 1;
for my $seed ($first .. $first + ($ENV{ROUNDS} // 6) - 1) {
    srand $seed;
    sql(q{SELECT mmrel.unload('in_memory.item')}) if $seed % 3 == $first % 3;
    crash($node) if $seed % 3 != $first % 3;
    for my $batch (1 .. 2) {
        my $statements = join ";\n", map { rand() < 0.3 ? random_write() : random_read() } 1 .. 60;
        answers_match($node, $statements, "seed $seed, batch $batch");
        sql('VACUUM in_memory.item');
    }
    $partial_rounds++ if recovery_figure($node, 'item', 'partitions_absent') > 0;
    twins_match($node, "seed $seed") if $seed % 2 == 0;
}
cmp_ok($partial_rounds, '>', 3, 'the table was seldom all in memory');
is(sql(q{SELECT DISTINCT built_from FROM mmrel.orders WHERE built_from <> 'nothing yet'}),
    'saved order', 'and no order was found unfit');

$node->stop;
done_testing();
