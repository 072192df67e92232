# At mmrel.memory_limit without eviction, the user is told what to do, can still make room, and loses nothing.

use strict;
use warnings;

use MmrelTest qw(crash fails_with memory_used on_both start_node twins_match);
use Test::More;

my $MEGABYTE = 1024 * 1024;
my $full     = qr/53200.*mmrel[.]memory_limit/s;

my $node = start_node('limit',
    settings => [ 'mmrel.memory_limit = 16MB', 'mmrel.eviction = off', 'autovacuum = off' ]);
sub sql { return $node->safe_psql('postgres', shift) }

sub set_limit {
    my ($megabytes) = @_;
    sql("ALTER SYSTEM SET mmrel.memory_limit = '${megabytes}MB'");
    $node->reload;
    $node->poll_query_until('postgres',
        "SELECT limit_bytes = $megabytes * $MEGABYTE FROM mmrel.memory")
        or BAIL_OUT('the reload had no effect');
    return;
}

# Adds rows to both twins, in ever smaller transactions, until not even one more fits.
sub fill_up {
    my ($name) = @_;
    fails_with($node, "CALL add_until_full($_)", $full, "$name, $_ rows at a time") for 1000, 1;
    return;
}

sql(on_both(<<~'SQL') . <<~'SQL');
    CREATE TABLE item (id int PRIMARY KEY, note text);
    CREATE TABLE to_truncate (id int PRIMARY KEY);
    CREATE TABLE to_drop (id int PRIMARY KEY);
    INSERT INTO to_truncate SELECT generate_series(1, 5000);
    INSERT INTO to_drop SELECT generate_series(1, 5000)
    SQL
    CREATE SEQUENCE ids;
    CREATE PROCEDURE add_until_full(batch int) LANGUAGE plpgsql AS $$
    BEGIN
      FOR i IN 1..200000 / batch LOOP
        WITH added AS (INSERT INTO in_memory.item
          SELECT nextval('ids'), repeat('x', 500) FROM generate_series(1, batch) RETURNING *)
        INSERT INTO on_heap.item TABLE added;
        COMMIT;
      END LOOP;
    END $$;
    SQL

fails_with($node, q{INSERT INTO in_memory.item VALUES (0, repeat('x', 20000000))},
    $full, 'one value larger than the limit');
fails_with(
    $node,
    'CREATE TABLE large USING mmrel AS SELECT lpad(i::text, 500) FROM generate_series(1, 50000) i',
    $full,
    'a table larger than the limit'
);
cmp_ok(memory_used($node), '<', 4 * $MEGABYTE, 'the failures keep no memory');

fill_up('inserts reach the limit');
cmp_ok(memory_used($node), '>',  12 * $MEGABYTE, 'most of the allowance was used');
cmp_ok(memory_used($node), '<=', 16 * $MEGABYTE, 'and no more');
fails_with($node, q{UPDATE in_memory.item SET note = repeat('y', 1000)},
    $full, 'an update that grows');
fails_with($node, 'CREATE INDEX ON in_memory.item ((note || id))',
    $full, 'an index that does not fit');
twins_match($node, 'reads work when memory is full');

fill_up('still full');
sql("BEGIN; $_; ROLLBACK")
    for 'DELETE FROM in_memory.item', 'ALTER TABLE in_memory.item SET ACCESS METHOD heap';
sql(on_both('DELETE FROM item WHERE id % 2 = 0'));
sql(on_both(q{INSERT INTO item SELECT -i, repeat('z', 500) FROM generate_series(1, 5000) i}));
twins_match($node, 'DELETE works, and makes room for inserts');

fill_up('full before another table grows');
sql(on_both('DELETE FROM item'));
sql(on_both(q{CREATE TABLE other AS SELECT lpad(i::text, 500) FROM generate_series(1, 2000) i}));
twins_match($node, 'and for another table');
sql(on_both('DROP TABLE other'));

fill_up('full again');
sql(on_both('TRUNCATE to_truncate'));
fill_up('full after TRUNCATE');
sql(on_both('DROP TABLE to_drop'));
twins_match($node, 'TRUNCATE and DROP work');

fill_up('full before the reload');
set_limit(32);
sql(on_both(q{INSERT INTO item SELECT -i, repeat('z', 500) FROM generate_series(5001, 15000) i}));
crash($node);
twins_match($node, 'a reload raises the limit, and a crash loses nothing');

set_limit(8);
fails_with($node, 'CALL add_until_full(1000)', $full, 'a limit below what is in use stops inserts');
twins_match($node, 'but not reads');

$node->restart;
fails_with($node, 'SELECT count(*) FROM in_memory.item', $full, 'a table too large to load');
cmp_ok(sql('SELECT used_bytes - (SELECT sum(total_bytes) FROM mmrel.tables) FROM mmrel.memory'),
    '<', $MEGABYTE, 'the failed load keeps only the partitions that it recovered');
is(sql('SELECT count(*) FROM (TABLE in_memory.item LIMIT 10) first'), 10, 'those can be read');
set_limit(32);
twins_match($node, 'it loads once the limit allows');

set_limit(8);
$node->restart;
fails_with($node, 'SELECT count(*) FROM in_memory.item', $full, 'too large again');
sql(on_both('TRUNCATE item; INSERT INTO item VALUES (1)'));
cmp_ok(memory_used($node), '<', 4 * $MEGABYTE, 'TRUNCATE frees what was recovered');
twins_match($node, 'a table too large to load can be truncated');

$node->stop;
done_testing();
