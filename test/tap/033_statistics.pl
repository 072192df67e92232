# pg_stat_user_tables and pg_stat_user_indexes count the same work as they do for heap.

use strict;
use warnings;

use MmrelTest qw(answers_match crash start_node);
use Test::More;

my $node = start_node('statistics', settings => ['autovacuum = off']);

# idx_tup_read is left out where rows have changed: it counts dead entries until they are reclaimed.
sub counts_match {
    my ($work, $name, $index_columns) = @_;
    $index_columns //= 'idx_scan, idx_tup_fetch';
    local $Test::Builder::Level = $Test::Builder::Level + 1;
    return answers_match($node, <<~"SQL", $name);
        SET enable_seqscan = off; SET enable_bitmapscan = off; SET enable_indexonlyscan = off;
        SELECT FROM pg_stat_reset();
        $work;
        SELECT FROM pg_stat_force_next_flush();
        SELECT relname, seq_scan, seq_tup_read, idx_scan, idx_tup_fetch, n_tup_ins, n_tup_upd,
               n_tup_del, n_tup_hot_upd, n_live_tup, n_dead_tup, n_mod_since_analyze,
               n_ins_since_vacuum, vacuum_count, analyze_count
        FROM pg_stat_user_tables WHERE schemaname = current_schema ORDER BY 1;
        SELECT indexrelname, $index_columns
        FROM pg_stat_user_indexes WHERE schemaname = current_schema ORDER BY 1;
        SQL
}

# Heap has room for every update that could stay on its page.
counts_match(<<~'SQL', 'inserts and index builds');
    CREATE TABLE item (id int PRIMARY KEY, kind int, tags int[], n int) WITH (fillfactor = 20);
    INSERT INTO item SELECT i, i % 10, ARRAY[i % 20], 0 FROM generate_series(1, 1000) i;
    CREATE INDEX ON item (kind);
    CREATE INDEX ON item USING gin (tags);
    COPY item (id) FROM stdin;
    1001
    \.
    SQL

my $BITMAP = 'SET enable_bitmapscan = on; SET enable_indexscan = off;';
my %READS = (
    'a scan' => 'RESET enable_seqscan; SELECT sum(n) FROM item',
    'a scan that stops early' => 'RESET enable_seqscan; SELECT n FROM item LIMIT 7',
    'COPY' => 'COPY item (n) TO stdout',
    'a probe' => 'SELECT n FROM item WHERE id = 5',
    'a probe that finds nothing' => 'SELECT n FROM item WHERE id = -5',
    'a range' => 'SELECT sum(n) FROM item WHERE id BETWEEN 100 AND 400',
    'a backward scan' => 'SELECT n FROM item ORDER BY id DESC LIMIT 3',
    'probes in a loop' =>
        'SELECT sum((SELECT n FROM item WHERE id = i)) FROM generate_series(1, 50) i',
    'a list of keys' => 'SELECT sum(n) FROM item WHERE id IN (1, 2, 3)',
    'a bitmap scan' => "$BITMAP SELECT sum(n) FROM item WHERE kind = 3",
    'a GIN scan' => "$BITMAP SELECT sum(n) FROM item WHERE tags @> '{3}'",
    'a sample' => 'SELECT sum(n) FROM item TABLESAMPLE BERNOULLI (100)',
    'a TID scan' => 'SELECT n FROM item WHERE ctid = (SELECT ctid FROM item WHERE id = 9)',
    'row locks' => 'SELECT n FROM item WHERE id < 5 FOR UPDATE',
);
counts_match($READS{$_}, $_, 'idx_scan, idx_tup_read, idx_tup_fetch') for sort keys %READS;

counts_match($_, s/\s+/ /gr)
    for 'UPDATE item SET n = 1 WHERE id <= 20',
    'UPDATE item SET kind = 11 WHERE id BETWEEN 101 AND 120',
    'DELETE FROM item WHERE id BETWEEN 201 AND 220',
    'BEGIN; INSERT INTO item VALUES (0); UPDATE item SET n = 2 WHERE id = 300; ROLLBACK',
    'BEGIN; DELETE FROM item WHERE id = 601; SAVEPOINT s; DELETE FROM item WHERE id = 602;
     ROLLBACK TO s; COMMIT',
    'INSERT INTO item VALUES (400), (2000) ON CONFLICT (id) DO UPDATE SET n = 3',
    'INSERT INTO item VALUES (401), (2001) ON CONFLICT DO NOTHING',
    'VACUUM item', 'ANALYZE item', 'REINDEX TABLE item', 'VACUUM FULL item',
    'CLUSTER item USING item_pkey', 'CREATE INDEX CONCURRENTLY ON item (n)',
    'ALTER TABLE item ADD CHECK (id >= 0)', 'ALTER TABLE item ALTER n TYPE bigint';

crash($node);
counts_match($READS{'a probe'}, 'loading a table and its index counts for nothing');
counts_match('TRUNCATE item; INSERT INTO item VALUES (1)', 'TRUNCATE');

$node->stop;
done_testing();
