# mmrel's Index Scan applies a LIMIT and an OFFSET itself, and reads integers from the index. Neither
# may change an answer, whichever rows it then leaves unvisited.

use strict;
use warnings;

use MmrelTest qw(answers_match crash on_both start_node);
use Test::More;

my $node = start_node(
    'index_only',
    settings => [
        'autovacuum = off', 'jit = off', 'enable_seqscan = off', 'enable_bitmapscan = off',
        'enable_sort = off', 'mmrel.batch_cost_scale = 0', 'mmrel.recovery_processor = off'
    ]);
sub sql { return $node->safe_psql('postgres', shift) }

# The least and the greatest values have the prefixes of nulls.
sql(on_both(<<~'SQL'));
    CREATE TABLE score (id bigint PRIMARY KEY, points int, league smallint, day date, note text);
    INSERT INTO score
    SELECT i - 3000, CASE WHEN i % 500 > 0 THEN i * 7919 % 6007 - 3000 END, nullif(i % 9 - 4, 0),
           date '2030-01-01' + i % 400, 'note ' || i
    FROM generate_series(1, 6000) i;
    INSERT INTO score VALUES (4000, 2147483647, 32767, 'infinity'), (4001, -2147483648, -32768, '-infinity');
    CREATE INDEX ON score (points DESC NULLS LAST, league, id);
    CREATE INDEX ON score (league, day);
    CREATE TABLE bound AS SELECT * FROM unnest('{0,1,7,64,1500,7000,NULL}'::int[]) n;
    UPDATE score SET note = 'changed' WHERE id % 3 = 0;
    VACUUM ANALYZE score
    SQL

my $order = 'ORDER BY points DESC NULLS LAST, league, id';
my $page = "SELECT id FROM score $order LIMIT 20 OFFSET 1100";
my $days = 'SELECT league, count(*), min(day), max(day) FROM score WHERE league > -3 GROUP BY 1';
like(sql("SET search_path = in_memory; EXPLAIN $page"),
    qr/\ACustom Scan.*Limit: .*Offset: /s, 'the scan stands in for the Limit');
like(sql("SET search_path = in_memory; EXPLAIN $days"),
    qr/Columns From: Index/, 'and reads columns from the index');

my $reads = <<~"SQL";
    $page;
    $days ORDER BY 1;
    SELECT count(*) FROM score WHERE points > 100;
    SELECT count(*), count(points), sum(points), sum(league) FROM (SELECT points, league FROM score $order) s;
    SELECT a.n, b.n, count(s.id), sum(s.id), sum(length(s.note))
    FROM bound a CROSS JOIN bound b LEFT JOIN LATERAL (SELECT id, note FROM score $order LIMIT a.n OFFSET b.n) s ON true
    GROUP BY 1, 2 ORDER BY 1, 2;
    SELECT n, ARRAY(SELECT points FROM score WHERE points < n ORDER BY points NULLS FIRST LIMIT 9 OFFSET n % 5),
           ARRAY(SELECT id FROM score WHERE id <= n ORDER BY id DESC LIMIT 70)
    FROM bound ORDER BY n;
    SELECT sum(points) FROM (SELECT points FROM score WHERE points > -50 AND league = 2 $order LIMIT 30 OFFSET 30) s;
    SQL
answers_match($node, $reads, 'on frozen rows');
answers_match($node, <<~"SQL", 'amid changes');
    BEGIN;
    DELETE FROM score WHERE id BETWEEN -2000 AND -1900;
    UPDATE score SET points = points + 1 WHERE id BETWEEN 0 AND 50;
    $reads
    ROLLBACK;
    $reads
    DELETE FROM score WHERE id BETWEEN 1000 AND 1100;
    $reads
    VACUUM score;
    BEGIN ISOLATION LEVEL SERIALIZABLE;
    $reads
    COMMIT
    SQL

answers_match($node, <<~'SQL', 'bad bounds, and expressions of skipped rows');
    \set ON_ERROR_STOP off
    SELECT id FROM score ORDER BY id LIMIT (SELECT -1) OFFSET (SELECT -1);
    \echo :SQLSTATE
    SELECT id FROM score ORDER BY id LIMIT (SELECT -1);
    \echo :SQLSTATE
    SELECT id FROM score WHERE id > (SELECT 1 / min(n) FROM bound) ORDER BY id LIMIT (SELECT 0);
    \echo :SQLSTATE
    SELECT 1 / id FROM score ORDER BY id LIMIT 1 OFFSET 4000;
    \echo :SQLSTATE
    \set ON_ERROR_STOP on
    SELECT id FROM score ORDER BY id LIMIT 9223372036854775807 OFFSET 9223372036854775807
    SQL

my $moves = join q{}, map {"FETCH $_ FROM c;\n"} 'PRIOR', 2, 'BACKWARD 5', 'NEXT', 'ALL', 'NEXT', 'PRIOR',
    'BACKWARD ALL', 'LAST', 'ABSOLUTE 2', 'RELATIVE 0';
for my $bounds ('LIMIT 4 OFFSET 3', 'LIMIT 0', 'LIMIT 9 OFFSET 8', 'OFFSET 12', 'OFFSET 13') {
    answers_match($node, <<~"SQL", "a cursor with $bounds");
        BEGIN;
        DECLARE c CURSOR FOR SELECT id FROM score WHERE id > 2990 ORDER BY id $bounds;
        $moves
        COMMIT
        SQL
}
answers_match($node, <<~'SQL', 'WHERE CURRENT OF finds a row that has been updated before');
    BEGIN;
    DECLARE c NO SCROLL CURSOR FOR SELECT id FROM score WHERE id >= 300 ORDER BY id LIMIT 5 OFFSET 3;
    FETCH c;
    UPDATE score SET note = 'current' WHERE CURRENT OF c RETURNING *;
    COMMIT
    SQL

sql(q{SELECT mmrel.checkpoint('in_memory.score')});
sql(on_both('DELETE FROM score WHERE id % 10 = 0'));
crash($node);
answers_match($node, 'SELECT sum(id) FROM (SELECT id FROM score ORDER BY id LIMIT 300 OFFSET 300) s',
    'from a saved order');
answers_match($node, $reads, 'and after it');

done_testing();
