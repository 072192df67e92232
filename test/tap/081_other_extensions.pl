# pg_stat_statements and auto_explain see mmrel's statements as they see heap's, and the types and
# indexes of PostGIS and pgvector work on its tables. Those that are not installed are left out.

use strict;
use warnings;

use MmrelTest               qw(answers_match crash has_extensions on_both start_node twins_match);
use PostgreSQL::Test::Utils qw(slurp_file);
use Test::More;

my $node = start_node('neighbours', settings => ['pg_stat_statements.track = all']);
sub sql { return $node->safe_psql('postgres', shift) }

sql(on_both(<<~'SQL'));
    CREATE TABLE account (id int PRIMARY KEY, balance int);
    CREATE TABLE entry (account int REFERENCES account, amount int);
    INSERT INTO account SELECT generate_series(1, 20000), 0;
    ANALYZE account;
    CREATE PROCEDURE post() LANGUAGE plpgsql AS $$
    BEGIN
      FOR n IN 1..30 LOOP
        UPDATE account SET balance = balance + 1 WHERE id = n;
        PERFORM balance FROM account WHERE id = n;
        INSERT INTO entry VALUES (n, 1);
      END LOOP;
      PERFORM sum(balance) FROM account JOIN entry ON id = account;
    END $$
    SQL

# A foreign key's check runs no query on mmrel.
my $OWN          = qr/^(?:UPDATE account|SELECT balance|INSERT INTO entry|SELECT sum)/;
my $is_available = has_extensions($node, 'pg_stat_statements');
for my $libraries ('mmrel, pg_stat_statements, auto_explain',
    'pg_stat_statements, auto_explain, mmrel')
{
    last if !$is_available;
    $node->append_conf('postgresql.conf', "shared_preload_libraries = '$libraries'");
    $node->restart;
    answers_match($node, <<~'SQL', "calls and rows are counted: $libraries");
        SELECT FROM pg_stat_statements_reset();
        CALL post();
        SELECT left(query, 14), calls, rows, total_exec_time > 0 FROM pg_stat_statements
        WHERE NOT toplevel AND query !~ 'KEY SHARE' ORDER BY 1
        SQL

    my $offset = -s $node->logfile;
    sql(<<~'SQL');
        SET auto_explain.log_min_duration = 0; SET auto_explain.log_nested_statements = on;
        SET auto_explain.log_analyze = on; SET auto_explain.log_verbose = on;
        SET search_path = in_memory; BEGIN; CALL post(); ROLLBACK
        SQL
    my $log = slurp_file($node->logfile, $offset);
    is(scalar(grep {/$OWN/} $log =~ /Query Text: (.*)/g),
        91, "each statement is explained: $libraries");
    like($log, qr/Custom Scan [(]mmrel .*actual time/, q{with mmrel's own nodes});
}

my @queries;
if (has_extensions($node, 'postgis')) {
    sql(on_both(<<~'SQL'));
        SELECT set_config('search_path', current_setting('search_path') || ', public', false);
        CREATE TABLE place (id int PRIMARY KEY, shape geometry);
        CREATE INDEX ON place USING gist (shape);
        CREATE INDEX ON place (shape);
        INSERT INTO place SELECT i, ST_Buffer(ST_Point(i % 50, i / 50), 0.4, 1 + i % 30) FROM generate_series(1, 2000) i;
        CREATE INDEX ON place USING spgist (shape);
        CREATE INDEX ON place USING hash (shape);
        UPDATE place SET shape = ST_Translate(shape, 0.3, 0.1) WHERE id % 3 = 0;
        DELETE FROM place WHERE id % 7 = 0;
        VACUUM ANALYZE place
        SQL
    push @queries, <<~'SQL';
        SELECT count(*), sum(id) FROM place WHERE ST_Intersects(shape, ST_MakeEnvelope(5, 5, 20, 9));
        SELECT id FROM place ORDER BY shape <-> ST_Point(10.13, 10.27) LIMIT 5;
        SELECT id FROM place ORDER BY shape LIMIT 5;
        SELECT count(*) FROM place a JOIN place b USING (shape);
        SELECT ST_EstimatedExtent('place', 'shape') IS NOT NULL
        SQL
}
if (has_extensions($node, 'vector')) {
    sql(on_both(<<~'SQL'));
        SELECT set_config('search_path', current_setting('search_path') || ', public', false);
        CREATE TABLE near (id int PRIMARY KEY, hnsw vector(3), flat vector(3));
        CREATE INDEX ON near USING hnsw (hnsw vector_l2_ops);
        INSERT INTO near SELECT i, v, v FROM generate_series(1, 1000) i, CAST(ARRAY[i % 10, i / 10 % 10, i / 100] AS vector) v;
        CREATE INDEX ON near USING ivfflat (flat vector_l2_ops) WITH (lists = 4);
        UPDATE near SET hnsw = hnsw + '[0.2, 0, 0]', flat = flat + '[0.2, 0, 0]' WHERE id % 3 = 0;
        DELETE FROM near WHERE id % 7 = 0;
        VACUUM ANALYZE near;
        CREATE INDEX ON near USING hnsw (flat vector_ip_ops)
        SQL
    push @queries, <<~'SQL';
        SET hnsw.ef_search = 1000; SET ivfflat.probes = 4;
        SELECT id FROM near ORDER BY hnsw <-> '[4.13, 5.27, 6.41]' LIMIT 5;
        SELECT id FROM near ORDER BY flat <-> '[4.13, 5.27, 6.41]' LIMIT 5
        SQL
}
answers_match($node, "SET enable_seqscan = off; $_", 'their indexes answer as on heap')
    for @queries;
crash($node);
answers_match($node, "SET enable_seqscan = off; $_", 'and after a crash') for @queries;
twins_match($node, 'the tables');

$node->stop;
done_testing();
