# Tables of ten times mmrel.memory_limit do all that heap tables do, within the limit.

use strict;
use warnings;

use MmrelLoad qw(replay start_standby);
use MmrelTest qw(answers_match change_settings crash on_both start_node twins_match);
use Test::More;

my $LIMIT = 4 * 1024 * 1024;
my $ROWS  = 100_000;
my $node  = start_node(
    'outgrown',
    allows_streaming => 1,
    settings         => [
        'mmrel.memory_limit = 4MB', 'maintenance_work_mem = 1MB',
        'shared_buffers = 16MB',    'wal_keep_size = 1GB',
        'max_wal_size = 1GB'
    ]);
sub sql { return $node->safe_psql('postgres', shift) }

sub is_within_limit {
    my ($name) = @_;
    local $Test::Builder::Level = $Test::Builder::Level + 1;
    return cmp_ok(sql('SELECT used_bytes FROM mmrel.memory'), '<=', $LIMIT, "within the limit $name");
}

my $READS = <<~"SQL";
    SELECT count(*), sum(hashtext(item::text)) FROM item;
    SELECT count(*), sum(hashtext(pad)) FROM item JOIN kind ON kind.id = item.kind WHERE name > 'c';
    SELECT sum(hashtext(pad)) FROM (SELECT pad FROM item ORDER BY code, id LIMIT 5000 OFFSET 20000) s;
    SET enable_seqscan = off;
    SELECT sum((SELECT hashtext(pad) FROM item WHERE id = i * 97)) FROM generate_series(1, 1000) i;
    SELECT sum((SELECT max(id) FROM item WHERE code = md5(i::text))) FROM generate_series(1, 1000) i;
    SELECT count(*), sum(id) FROM item WHERE upper(code) > 'FE';
    SELECT count(*), sum(hashtext(body)) FROM document WHERE id % 3 = 0;
    RESET enable_seqscan
    SQL

sql(on_both(<<~"SQL"));
    CREATE TABLE kind (id int PRIMARY KEY, name text);
    INSERT INTO kind SELECT i, md5(i::text) FROM generate_series(0, 499) i;
    CREATE TABLE item (id int PRIMARY KEY, kind int REFERENCES kind, n int, code text, pad text);
    CREATE TABLE document (id int PRIMARY KEY, body text);
    ALTER TABLE document ALTER body SET STORAGE EXTERNAL;
    INSERT INTO item SELECT i, i % 500, 0, md5(i::text), lpad(i::text, 320, 'x')
      FROM generate_series(1, $ROWS) i;
    INSERT INTO document SELECT i, repeat(md5(i::text), 100 + i) FROM generate_series(1, 1000) i;
    CREATE UNIQUE INDEX item_code ON item (code);
    CREATE INDEX item_hashed ON item USING hash (code);
    CREATE INDEX item_upper ON item (upper(code));
    ANALYZE kind, item, document
    SQL
is_within_limit('after loading and indexing');
is( sql(<<~"SQL"), 'f|t|t|t', 'the view shows a table that has mostly left');
    SELECT loaded, evicted_bytes > 10 * $LIMIT, evicted_partitions > 8 * partitions,
           live_rows = $ROWS
    FROM mmrel.tables WHERE table_name = 'in_memory.item'::regclass
    SQL
is( sql(q{SELECT sum(evicted_bytes) > sum(bytes), bool_and(loaded) FROM mmrel.indexes}),
    't|f', 'and so have its indexes');
my $misses = sql('SELECT misses FROM mmrel.memory');
answers_match($node, $READS, 'reads');
cmp_ok(sql('SELECT misses FROM mmrel.memory'), '>', $misses + 1000, 'count their misses');

my $standby = start_standby($node, 'standby');
$standby->safe_psql('postgres', 'SELECT count(*) FROM in_memory.item WHERE id > 5');
answers_match($node, <<~"SQL", 'changes in every memory partition, in one transaction each');
    WITH u AS (UPDATE item SET n = n + 1 RETURNING 1) SELECT count(*) FROM u;
    WITH d AS (DELETE FROM item WHERE id % 10 = 0 RETURNING 1) SELECT count(*) FROM d;
    UPDATE item SET id = -id WHERE id % 50 = 1;
    UPDATE document SET id = id + 3000 WHERE id % 2 = 0;
    BEGIN; UPDATE item SET pad = 'lost' WHERE id % 3 = 0; ROLLBACK;
    BEGIN; SELECT count(*) FROM (SELECT FROM item FOR UPDATE) s; COMMIT;
    INSERT INTO item SELECT i, 1, 0, md5(i::text) FROM generate_series(2, $ROWS, 200) i
      ON CONFLICT DO NOTHING
    SQL
is_within_limit('after changes');
sql(on_both('VACUUM FREEZE item'));
twins_match($node, 'after VACUUM');

replay($node, $standby);
answers_match($standby, $READS, 'reads on a standby');
$standby->promote;
answers_match($standby, "DELETE FROM item WHERE id % 7 = 0; $READS", 'and after its promotion');
$standby->stop;

sql(q{SELECT mmrel.checkpoint('in_memory.item')});
crash($node);
answers_match($node, $READS, 'reads after a crash');
is( sql(q{SELECT count(*) FROM mmrel.orders WHERE table_name = 'in_memory.item'::regclass AND built_from = 'rows'}),
    0, 'come from orders that were saved in pieces');
sql(q{SELECT mmrel.load('in_memory.item')});
twins_match($node, 'after mmrel.load');
is_within_limit('after a restart');

sql(<<~'SQL');
    CLUSTER in_memory.item USING item_code;
    VACUUM FULL in_memory.document;
    ALTER TABLE in_memory.item SET ACCESS METHOD heap;
    ALTER TABLE in_memory.item SET ACCESS METHOD mmrel
    SQL
answers_match($node, $READS, 'reads after rewrites');
is_within_limit('after rewrites');
my @dumps = map { [ sort split /\n/, sql("COPY $_.document TO STDOUT") ] } qw(on_heap in_memory);
ok("@{ $dumps[0] }" eq "@{ $dumps[1] }", 'COPY gives the same large values');

change_settings($node, memory_limit => q{'1GB'});
ok($node->poll_query_until('postgres', 'SELECT bool_and(loaded) FROM mmrel.tables'),
    'all comes back when there is room');
change_settings($node, memory_limit => q{'16MB'});
ok( $node->poll_query_until('postgres', 'SELECT used_bytes <= limit_bytes FROM mmrel.memory'),
    'and leaves again under a lower limit');
answers_match($node, $READS, 'reads after both');

sql(on_both('DROP TABLE item, document, kind'));
cmp_ok(sql('SELECT swap_bytes FROM mmrel.memory'), '<', $LIMIT, 'dropping empties the swap file');
$node->stop;
done_testing();
