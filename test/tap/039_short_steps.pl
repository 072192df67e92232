# Dead rows are reclaimed in short steps, by whoever is there to take them, and readers do not step
# over the same ones again and again.

use strict;
use warnings;

use MmrelTest qw(answers_match on_both start_node twins_match);
use Test::More;

my $node = start_node('steps', settings => [ 'autovacuum = off', 'mmrel.recovery_processor = off' ]);
sub sql { return $node->safe_psql('postgres', "SET search_path = in_memory, public;" . shift) }
sub usage { return sql("SELECT $_[0] FROM mmrel.table_usage('item')") }

my $ROWS = 100_000;
sql(on_both(<<~"SQL"));
    CREATE TABLE item (id int PRIMARY KEY, code int, note text);
    CREATE INDEX ON item USING hash (code);
    INSERT INTO item SELECT i, i, lpad('', 100) FROM generate_series(1, $ROWS) i;
    CREATE PROCEDURE churn(first int, last int) LANGUAGE plpgsql AS \$\$
    BEGIN
      FOR i IN first..last BY 10 LOOP
        UPDATE item SET id = id + $ROWS, code = code + $ROWS WHERE id BETWEEN i AND i + 9;
        COMMIT;
      END LOOP;
    END \$\$
    SQL
my $full_size = usage('row_bytes');

sql(on_both("CALL churn(1, $ROWS)"));
cmp_ok(usage('row_bytes'), '<', 1.3 * $full_size, 'without a worker, the table does not bloat');
twins_match($node, 'writers have swept');

# The scan prunes the deleted rows, and the write begins a sweep.
sql('VACUUM item');
sql(on_both('DELETE FROM item WHERE id % 2 = 0'));
sql('SELECT count(*) FROM item');
sql(on_both('UPDATE item SET note = note WHERE id = (SELECT min(id) FROM item)'));
is(usage('dead_rows'), $ROWS / 2, 'one write does not sweep a large table');
sql('VACUUM item');
is(usage('dead_rows'), 0, 'VACUUM finishes that sweep');

# Returns how many index entries the statements read.
sub entries_read {
    my ($statements) = @_;
    return sql(<<~"SQL");
        SET enable_seqscan = off; SET enable_bitmapscan = off;
        BEGIN; $statements;
        SELECT sum(pg_stat_get_xact_tuples_returned(indexrelid)) FROM pg_index
        WHERE indrelid = 'job'::regclass;
        COMMIT
        SQL
}
sub repeated { return "DO \$\$ BEGIN FOR i IN 1..1000 LOOP $_[0]; END LOOP; END \$\$" }
sub undone { return repeated("BEGIN $_[0]; RAISE 'undone'; EXCEPTION WHEN OTHERS THEN END") }

for my $method (qw(btree hash)) {
    sql(<<~"SQL");
        DROP TABLE IF EXISTS job;
        CREATE TABLE job (id int, state int, n int) USING mmrel;
        CREATE INDEX ON job USING $method (id);
        CREATE INDEX ON job USING $method (state);
        INSERT INTO job SELECT i, (i > 2000)::int * i, 0 FROM generate_series(1, 50000) i;
        ANALYZE job
        SQL
    for my $change ('UPDATE job SET state = -i WHERE id = 3000',
        'INSERT INTO job VALUES (3000, -i); PERFORM sum(n) FROM job WHERE id = 3000')
    {
        cmp_ok(entries_read(undone($change)), '<', 20_000, "$method: rolled back: $change");
    }
    sql('VACUUM job; DELETE FROM job WHERE id < 2000');
    cmp_ok(entries_read(repeated('PERFORM sum(n) FROM job WHERE state = 0')),
        '<', 20_000, "$method: readers alone clean the head of a queue");
    is(sql(q{SELECT count(*), mmrel.verify('job') FROM job WHERE state = 0 OR id = 3000}),
        '2|t', "$method: the other rows stay");
}

answers_match($node, <<~"SQL", 'upserts that fail leave the keys free');
    CREATE TABLE pair (a int PRIMARY KEY, b int UNIQUE);
    INSERT INTO pair VALUES (1, 1), (2, 2);
    @{[ undone('INSERT INTO pair VALUES (3, 1) ON CONFLICT (a) DO NOTHING') ]};
    @{[ undone('INSERT INTO pair VALUES (1, 3) ON CONFLICT (a) DO UPDATE SET a = 3, b = 2') ]};
    INSERT INTO pair VALUES (3, 3) ON CONFLICT (a) DO NOTHING;
    SELECT * FROM pair ORDER BY a
    SQL

$node->stop;
done_testing();
