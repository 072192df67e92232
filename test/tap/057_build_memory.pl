# An index build that does not fit in maintenance_work_mem goes through a temporary file.

use strict;
use warnings;

use MmrelTest qw(answers_match crash fails_with on_both start_node twins_match);
use Test::More;

# At this setting a chunk has about 38,000 entries.
my $node = start_node(
    'build_memory',
    settings => [
        'autovacuum = off', 'maintenance_work_mem = 1MB', 'enable_seqscan = off',
        'enable_sort = off', 'jit = off', 'mmrel.recovery_processor = off'
    ]);
sub sql { return $node->safe_psql('postgres', shift) }

# All values of `pair` have the same prefix, and `kind` has few values.
sql(on_both(<<~'SQL'));
    CREATE TABLE item (id int, code int, word text, pair int[], kind text);
    INSERT INTO item
    SELECT i, i * 7919 % 90001, md5(i::text), ARRAY[i % 7, i * 31 % 1009], 'kind ' || i % 3
    FROM generate_series(1, 90000) i;
    CREATE UNIQUE INDEX ON item (code);
    CREATE INDEX ON item (pair);
    CREATE INDEX ON item (kind, id DESC);
    CREATE UNIQUE INDEX ON item ((word || word));
    CREATE INDEX ON item USING hash (word)
    SQL
my $reads = <<~'SQL';
    SELECT md5(string_agg(id::text, ' ')) FROM (SELECT id FROM item ORDER BY code) i;
    SELECT md5(string_agg(pair::text, ' ')) FROM (SELECT pair FROM item ORDER BY pair) i;
    SELECT md5(string_agg(id::text, ' ')) FROM (SELECT id FROM item ORDER BY kind, id DESC) i;
    SELECT md5(string_agg(id::text, ' ')) FROM (SELECT id FROM item ORDER BY word || word) i;
    SELECT id FROM item WHERE word IN (md5('1'), md5('45000'), md5('90000')) ORDER BY id
    SQL
answers_match($node, $reads, 'sorted chunks are merged');
twins_match($node, 'and every row has its entry');
fails_with($node, q{SET temp_file_limit = '1MB'; CREATE INDEX ON in_memory.item (word)},
    '53400', 'the file counts against temp_file_limit');

sql(on_both(q{INSERT INTO item VALUES (1, NULL, NULL, NULL, NULL), (0, NULL, NULL, NULL, NULL)}));
for my $method (qw(ttree mmhash)) {
    fails_with($node, "CREATE UNIQUE INDEX ON in_memory.item USING $method (id)",
        '23505', "$method finds equal keys in the first chunk and the last");
    is( sql(<<~"SQL"), q{}, 'but not if one row has ended');
        BEGIN;
        DELETE FROM in_memory.item WHERE id = 1 AND code IS NULL;
        CREATE UNIQUE INDEX ON in_memory.item USING $method (id);
        ROLLBACK
        SQL
}
fails_with($node, 'CREATE UNIQUE INDEX ON in_memory.item (pair)',
    '23505', 'equal keys are found among more ties than fit in memory');
sql(on_both('DELETE FROM item WHERE code IS NULL'));

$node->append_conf('postgresql.conf', q{temp_file_limit = '1MB'});
crash($node);
answers_match($node, $reads, 'builds after a restart, which that limit does not stop');
sql('ALTER SYSTEM SET temp_file_limit = -1');
$node->restart;
sql(on_both('DELETE FROM item WHERE id % 10 = 0; VACUUM FULL item'));
is(sql('SELECT DISTINCT built_from FROM mmrel.orders'), 'rows', 'a rewrite sorts what it cannot list');
answers_match($node, $reads, 'with the same result');

done_testing();
