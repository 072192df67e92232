# SERIALIZABLE locks the ranges of keys that an index scan reads: all of them, and little else.
#
# In each case the reader changes a row that the writer has read. So if the writer's change falls in
# what the reader has read, there is a cycle, and one of them must fail.

use strict;
use warnings;

use MmrelTest qw(crash fails_with start_node);
use Test::More;

my $node = start_node(
    'ranges',
    settings => [ 'autovacuum = off', 'max_prepared_transactions = 1', 'deadlock_timeout = 10ms' ]);
sub sql { return $node->safe_psql('postgres', shift) }

sql(<<~'SQL');
    CREATE TABLE flag (n int) USING heap;
    INSERT INTO flag VALUES (0);
    CREATE FUNCTION label(int) RETURNS text IMMUTABLE LANGUAGE sql
      RETURN 'customer ' || lpad($1::text, 9, '0');
    CREATE TABLE item (id int, n int,
                       name text GENERATED ALWAYS AS (label(id)) STORED,
                       shelf smallint GENERATED ALWAYS AS (id / 100000) STORED,
                       weight float8 GENERATED ALWAYS AS (id) STORED) USING mmrel;
    INSERT INTO item SELECT generate_series(1000, 5000000, 1000), 0;
    CREATE UNIQUE INDEX ON item (id);
    CREATE UNIQUE INDEX ON item (name);
    CREATE INDEX ON item (shelf, weight DESC);
    SQL

my $BEGIN = 'BEGIN ISOLATION LEVEL SERIALIZABLE; SET LOCAL enable_seqscan = off;';
my ($reader, $writer) = map { $node->background_psql('postgres', on_error_stop => 0) } 1 .. 2;
my $other = $node->background_psql('postgres');

# Returns the SQLSTATE of the first statement that fails.
sub attempt {
    my ($session, @statements) = @_;
    my $states = $session->query(join q{}, map {"$_;\n\\echo state :SQLSTATE\n"} @statements);
    return (grep { $_ ne '00000' } $states =~ /^state (\w+)/mg)[0];
}

# The writer gets as far as PREPARE, so that no case changes the table for the next one.
sub outcome {
    my ($read, $write, $between) = @_;
    my $state = attempt($reader, $BEGIN, $read);
    $other->query_safe($between) if $between;
    $state //= attempt($writer, $BEGIN, 'TABLE flag', $write);
    $state //= attempt($reader, 'UPDATE flag SET n = n + 1', 'COMMIT');
    $state //= attempt($writer, q{PREPARE TRANSACTION 'w'}, q{ROLLBACK PREPARED 'w'});
    $_->query('ROLLBACK') for $reader, $writer;
    return $state // 'none';
}

sub read_of { return 'SELECT sum(n) FROM (SELECT n FROM item WHERE ' . shift . ') found' }
sub insert_of { return 'INSERT INTO item VALUES (' . shift . ', 0)' }

# A condition, a key that it covers, and one that is far from it.
my $MANY = join ', ', map { 2_000_500 + 1000 * $_ } 0 .. 19;
for my $case (
    [ 'id = 2000500', 2_000_500, 2_000_501 ],
    [ 'id = 2000500::bigint', 2_000_500, 2_000_501 ],
    [ 'id = 500::smallint', 500, 501 ],
    [ 'id IN (500, 2000500, 9000000)', 9_000_000, 4_000_500 ],
    [ "id IN ($MANY)", 2_019_500, 4_000_500 ],
    [ 'id = 500 OR id = 2000500', 2_000_500, 4_000_500 ],
    [ 'id BETWEEN 2000100 AND 2000900', 2_000_500, 4_000_500 ],
    [ 'id BETWEEN 2000100 AND 2500900', 2_500_900, 4_000_500 ],
    [ 'id BETWEEN 2000100 AND 2500900 ORDER BY id DESC', 2_000_100, 500 ],
    [ 'id < 500', -1, 4_000_500 ],
    [ 'id > 9000000', 9_000_001, 500 ],
    [ 'id IS NULL', 'NULL', 500 ],
    [ 'true ORDER BY id DESC LIMIT 1', 9_000_000, 500 ],
    [ 'true ORDER BY id LIMIT 1', 0, 4_000_500 ],
    [ 'name = label(2000500)', 2_000_500, 4_000_500 ],
    [ 'name BETWEEN label(2000100) AND label(2100000)', 2_099_999, 4_000_500 ],
    [ 'name < label(2000900) ORDER BY name DESC LIMIT 2', 1_999_500, 4_000_500 ],
    [ 'shelf = 20', 2_099_999, 4_000_500 ],
    [ 'shelf = 20 AND weight = 2000500', 2_000_500, 4_000_500 ],
    [ q{shelf = 0 AND weight = '-0'}, 0, 4_000_500 ],
    [ '(shelf, weight) > (49, 4999000)', 5_000_001, 500 ])
{
    my ($condition, $inside, $outside) = @{$case};
    is(outcome(read_of($condition), insert_of($inside)), '40001', "$condition: a phantom");
    is(outcome(read_of($condition), insert_of($outside)), 'none', "$condition: another key");
}

my $row = read_of('id = 3000000');
is(outcome($row, "$_ WHERE id = 3000000"), '40001', "$_: the row that was read")
    for 'UPDATE item SET n = 1', 'UPDATE item SET id = 7', 'DELETE FROM item';
is(outcome($row, "$_ WHERE id = 3001000"), 'none', "$_: its neighbour")
    for 'UPDATE item SET n = 1', 'UPDATE item SET id = 7', 'DELETE FROM item';
is(outcome(read_of('id = 7'), 'UPDATE item SET id = 7 WHERE id = 3000000'),
    '40001', 'a row that moves to the key');
is(outcome(read_of('id = 7'), insert_of(7) . ' ON CONFLICT DO NOTHING'), '40001', 'an upsert');

# The index changes shape between the read and the write. Each case has a stretch of keys to itself,
# and tries both ends of the gap that was read.
my $base = 0;
for my $column (qw(id name)) {
    for my $order (qw(ASC DESC)) {
        for my $end (1, 998) {
            $base += 600_000;
            my ($low, $high) = map { $column eq 'id' ? $_ : "label($_)" } $base + 1, $base + 998;
            my $read = read_of("$column BETWEEN $low AND $high ORDER BY $column $order");
            my $write = insert_of($base + $end);
            my $crowd = "id BETWEEN $base - 250000 AND $base + 250000";
            my $fill =
                "INSERT INTO item SELECT i, 0 FROM generate_series($base - 500, $base + 1500) i"
                . " WHERE i % 1000 <> 0 AND i <> $base + $end";
            is(outcome($read, $write, $fill), '40001', "$column $order, $end: after splits");
            sql("DELETE FROM item WHERE $crowd AND id % 50 <> 7");
            is(outcome($read, $write, 'VACUUM item'), '40001', "$column $order, $end: after a sweep");
            sql("DELETE FROM item WHERE $crowd");
            is(outcome($read, $write, 'VACUUM item'), '40001', "$column $order, $end: none left");
        }
    }
}
sql('TRUNCATE item');
is(outcome(read_of('id > 5'), insert_of(4000), insert_of('generate_series(1, 3000)')),
    '40001', 'an index that was empty');
$_->quit for $reader, $writer, $other;

# Clients fill stretches of keys that they find empty, and clear others, so nodes split and merge
# under the locks. No stretch may be filled twice.
sql(<<~'SQL');
    CREATE TABLE claim (id int, name text) USING mmrel;
    CREATE INDEX ON claim (id);
    CREATE INDEX ON claim (name);
    CREATE TABLE overfilled (stretch int) USING heap;
    CREATE FUNCTION take_turn(stretch int, route int) RETURNS void LANGUAGE plpgsql AS $$
    DECLARE
      low int := stretch * 1000;
      found_ids int[] := CASE route
        WHEN 0 THEN ARRAY(SELECT id FROM claim WHERE id BETWEEN low AND low + 999)
        WHEN 1 THEN ARRAY(SELECT id FROM claim WHERE id BETWEEN low AND low + 999 ORDER BY id DESC)
        ELSE ARRAY(SELECT id FROM claim WHERE name BETWEEN label(low) AND label(low + 999)) END;
    BEGIN
      IF cardinality(found_ids) = 0 THEN
        low := low + route * 300;
        INSERT INTO claim SELECT i, label(i) FROM generate_series(low, low + 149) i;
      ELSIF cardinality(found_ids) = 150 THEN
        DELETE FROM claim WHERE id BETWEEN low AND low + 999;
      ELSE
        INSERT INTO overfilled VALUES (stretch);
      END IF;
    END $$
    SQL
$node->pgbench(
    '--no-vacuum --client=4 --transactions=300',
    0, [qr/actually processed: [1-9]/], [qr/^$/],
    'clients claim stretches',
    {
        claim => <<~"SQL" });
            \\set stretch random(0, 19)
            \\set route random(0, 2)
            BEGIN ISOLATION LEVEL SERIALIZABLE;
            SET LOCAL enable_seqscan = off;
            SELECT take_turn(:stretch, :route);
            COMMIT;
            SQL
is(sql('SELECT count(*) FROM overfilled'), 0, 'no stretch was filled twice');

# The index is built anew after a restart, with other nodes.
sql($BEGIN . read_of('id BETWEEN 3500 AND 3600') . q{; UPDATE item SET n = 1 WHERE id = 1;
    PREPARE TRANSACTION 'reader'});
crash($node);
fails_with($node, $BEGIN . read_of('id = 1') . ';' . insert_of(3550) . '; COMMIT',
    qr/40001/, 'a cycle with a transaction that was prepared before a crash');
sql(q{COMMIT PREPARED 'reader'});

$node->stop;
done_testing();
