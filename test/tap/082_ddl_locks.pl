# DDL takes the same locks in the same order, and fails the same checks, as on a server without
# mmrel: on heap tables, and on mmrel tables.

use strict;
use warnings;

use File::Basename qw(dirname);
use MmrelTest qw(start_node);
use PostgreSQL::Test::Cluster;
use PostgreSQL::Test::Utils qw(slurp_file);
use Test::More;

my @settings = ('max_prepared_transactions = 100', 'autovacuum = off');
my $stock    = PostgreSQL::Test::Cluster->new('stock');
$stock->init;
$stock->append_conf('postgresql.conf', $_) for @settings, 'log_statement = none', 'jit = off';
$stock->start;
if (!$stock->safe_psql('postgres', q{SELECT 1 FROM pg_available_extensions WHERE name = 'dblink'}))
{
    plan skip_all => 'dblink is not installed';
}
my $node = start_node('locks', settings => \@settings);

# The partitions are made out of the order of their bounds, and one is always a heap table.
my $SCHEMA = <<~'SQL';
    CREATE SCHEMA s AUTHORIZATION owner; CREATE SCHEMA closed;
    CREATE TABLE closed.t (id int PRIMARY KEY);
    SET search_path = s; SET ROLE owner;
    CREATE TABLE t (id int NOT NULL, n int, label varchar(10));
    CREATE UNIQUE INDEX t_id ON t (id); CREATE INDEX t_n ON t USING hash (n);
    CREATE INDEX t_label ON t (label);
    CREATE TABLE kid () INHERITS (t); CREATE INDEX kid_id ON kid (id);
    CREATE TABLE target (id int PRIMARY KEY, code int UNIQUE);
    CREATE TABLE source (id int PRIMARY KEY, target int CONSTRAINT fk REFERENCES target);
    CREATE TABLE p (a int NOT NULL, b int) PARTITION BY RANGE (a);
    CREATE TABLE pd PARTITION OF p DEFAULT;
    CREATE TABLE p3 PARTITION OF p FOR VALUES FROM (30) TO (40) USING heap;
    CREATE TABLE p2 PARTITION OF p FOR VALUES FROM (20) TO (30) PARTITION BY RANGE (a);
    CREATE TABLE p21 PARTITION OF p2 FOR VALUES FROM (20) TO (25);
    CREATE TABLE p1 PARTITION OF p FOR VALUES FROM (10) TO (20);
    CREATE INDEX p_a ON p (a); CREATE INDEX p_b ON ONLY p (b);
    CREATE INDEX p1_b ON p1 (b); CREATE INDEX p21_b ON p21 (b); CREATE INDEX pd_b ON pd (b);
    ALTER TABLE p1 ADD UNIQUE (a); ALTER TABLE p21 ADD UNIQUE (a);
    CREATE TABLE loose (a int NOT NULL, b int);
    CREATE INDEX loose_a ON loose (a); CREATE INDEX loose_ab ON loose (a, b);
    CREATE TABLE tree (a int NOT NULL, b int) PARTITION BY RANGE (a);
    CREATE TABLE leaf PARTITION OF tree FOR VALUES FROM (50) TO (60); CREATE INDEX leaf_b ON leaf (b);
    CREATE TABLE q (a int) PARTITION BY LIST (a); CREATE TABLE q1 PARTITION OF q FOR VALUES IN (1);
    CREATE MATERIALIZED VIEW v AS SELECT * FROM target;
    CREATE UNIQUE INDEX v_id ON v (id); CREATE INDEX v_code ON v (code);
    CREATE FUNCTION nothing() RETURNS trigger LANGUAGE plpgsql AS 'BEGIN RETURN NEW; END';
    CREATE FUNCTION twice(int) RETURNS int IMMUTABLE RETURN 2 * $1;
    CREATE INDEX source_twice ON source (twice(id));
    RESET ROLE;
    CREATE TABLE foreign_owned (a int NOT NULL, b int);
    ALTER TABLE pd OWNER TO stranger; GRANT USAGE ON SCHEMA s TO stranger;
    CREATE FUNCTION on_start() RETURNS event_trigger LANGUAGE plpgsql AS $$
    BEGIN
      IF current_setting('test.on_start', true) <> '' THEN
        EXECUTE current_setting('test.on_start');
      END IF;
    END $$;
    CREATE EVENT TRIGGER first ON ddl_command_start EXECUTE FUNCTION on_start();
    CREATE EVENT TRIGGER second ON ddl_command_start WHEN TAG IN ('ALTER INDEX') EXECUTE FUNCTION on_start();
    SQL

my @shimmed = split /\n/, <<~'SQL';
    ALTER TABLE t ADD PRIMARY KEY USING INDEX t_id
    ALTER TABLE ONLY t ADD UNIQUE USING INDEX t_id
    ALTER TABLE t REPLICA IDENTITY USING INDEX t_id
    ALTER TABLE t ADD FOREIGN KEY (n) REFERENCES target (code)
    ALTER TABLE p ADD UNIQUE (a)
    ALTER TABLE p ATTACH PARTITION loose FOR VALUES FROM (40) TO (50)
    ALTER INDEX p_b ATTACH PARTITION p1_b
    CREATE INDEX ON p (b)
    REFRESH MATERIALIZED VIEW CONCURRENTLY v
    SQL

my @statements = (
    @shimmed,
    (map {"SET LOCAL ROLE stranger; $_"} @shimmed),
    (map {"SET LOCAL test.on_start = 'LOCK TABLE q1'; $_"} @shimmed),
    split /\n/, <<~'SQL');
    CREATE TABLE new (id int PRIMARY KEY, target int REFERENCES target)
    CREATE TABLE new (LIKE t INCLUDING ALL)
    CREATE TABLE new () INHERITS (t)
    CREATE TABLE new PARTITION OF p FOR VALUES FROM (40) TO (50)
    CREATE TABLE new AS SELECT * FROM t
    CREATE VIEW new AS SELECT * FROM t
    CREATE INDEX ON t (n)
    CREATE INDEX ON t USING brin (n)
    CREATE INDEX ON ONLY p (a, b)
    CREATE INDEX ON p USING hash (b)
    CREATE INDEX ON closed.t (id)
    CREATE STATISTICS new ON id, n FROM t
    CREATE TRIGGER new BEFORE INSERT ON p FOR EACH ROW EXECUTE FUNCTION nothing()
    CREATE POLICY new ON t USING (true)
    CREATE RULE new AS ON DELETE TO t DO INSTEAD NOTHING
    COMMENT ON INDEX t_id IS 'text'
    GRANT SELECT ON t TO stranger
    ALTER TABLE t ADD c int DEFAULT 1
    ALTER TABLE t ADD c float8 DEFAULT random()
    ALTER TABLE t ADD c int REFERENCES target
    ALTER TABLE t ADD IF NOT EXISTS n int REFERENCES closed.t
    ALTER TABLE t ADD c int UNIQUE
    ALTER TABLE t DROP n
    ALTER TABLE t ALTER n TYPE bigint
    ALTER TABLE t ALTER label TYPE text
    ALTER TABLE t ALTER id TYPE bigint, ADD UNIQUE USING INDEX t_id
    ALTER TABLE t ALTER n SET NOT NULL
    ALTER TABLE t ALTER n SET STATISTICS 10
    ALTER TABLE t ADD CHECK (n > 0)
    ALTER TABLE t ADD CHECK (n > 0), ADD FOREIGN KEY (n) REFERENCES target
    ALTER TABLE t ADD FOREIGN KEY (n) REFERENCES closed.t
    ALTER TABLE t ADD FOREIGN KEY (n) REFERENCES foreign_owned (a)
    ALTER TABLE t ADD PRIMARY KEY (id)
    ALTER TABLE t ADD EXCLUDE USING hash (n WITH =)
    ALTER TABLE t ADD UNIQUE USING INDEX kid_id
    ALTER TABLE t ADD UNIQUE USING INDEX missing
    ALTER TABLE t CLUSTER ON t_id
    ALTER TABLE t SET (fillfactor = 50)
    ALTER TABLE t SET UNLOGGED
    ALTER TABLE t RENAME TO new
    ALTER TABLE t RENAME n TO new
    ALTER TABLE t SET SCHEMA closed
    ALTER TABLE t ENABLE ROW LEVEL SECURITY
    ALTER TABLE kid NO INHERIT t
    ALTER TABLE IF EXISTS missing ADD UNIQUE USING INDEX t_id
    ALTER TABLE target ALTER id TYPE bigint
    ALTER TABLE source DROP CONSTRAINT fk
    ALTER TABLE source ALTER CONSTRAINT fk DEFERRABLE
    ALTER TABLE p ADD PRIMARY KEY (a)
    ALTER TABLE ONLY p ADD UNIQUE (a)
    ALTER TABLE tree ADD FOREIGN KEY (b) REFERENCES target
    ALTER TABLE tree ALTER b TYPE bigint
    ALTER TABLE p ATTACH PARTITION tree FOR VALUES FROM (50) TO (60)
    ALTER TABLE p ATTACH PARTITION foreign_owned FOR VALUES FROM (40) TO (50)
    ALTER TABLE t ATTACH PARTITION loose DEFAULT
    ALTER TABLE p DETACH PARTITION p1
    ALTER INDEX p_b ATTACH PARTITION pd_b
    ALTER INDEX p_b ATTACH PARTITION loose_a
    ALTER INDEX p_b ATTACH PARTITION loose
    ALTER INDEX p_b ATTACH PARTITION closed.t_pkey
    ALTER INDEX t_id ATTACH PARTITION p1_b
    ALTER INDEX t_id RENAME TO new
    ALTER INDEX t_id SET (fillfactor = 50)
    RESET ROLE; ALTER TABLE t OWNER TO stranger
    RESET ROLE; ALTER TABLE t SET TABLESPACE elsewhere
    RESET ROLE; ALTER INDEX t_id SET TABLESPACE elsewhere
    RESET ROLE; ALTER TABLE t SET ACCESS METHOD other_heap
    REFRESH MATERIALIZED VIEW v
    REFRESH MATERIALIZED VIEW CONCURRENTLY t
    REINDEX INDEX t_id
    REINDEX TABLE t
    CLUSTER t USING t_id
    ANALYZE t
    TRUNCATE t
    TRUNCATE target CASCADE
    DROP INDEX t_id
    DROP INDEX p_a
    DROP FUNCTION twice CASCADE
    DROP TABLE source
    DROP TABLE target CASCADE
    DROP TABLE p1
    DROP TABLE p
    DROP MATERIALIZED VIEW v
    DROP SCHEMA s CASCADE
    INSERT INTO target VALUES (1, 1) ON CONFLICT DO NOTHING
    RESET ROLE; INSERT INTO p VALUES (10, 1) ON CONFLICT DO NOTHING
    VACUUM t
    VACUUM FULL t
    CREATE INDEX CONCURRENTLY t_both ON t (id, n)
    REINDEX INDEX CONCURRENTLY t_both
    DROP INDEX CONCURRENTLY t_both
    ALTER TABLE q DETACH PARTITION q1 CONCURRENTLY
    SQL

for my $server ($stock, $node) {
    $server->safe_psql('postgres', slurp_file(dirname(__FILE__) . '/data/lock_trace.sql') . <<~'SQL');
        CREATE ROLE owner; CREATE ROLE stranger;
        SET allow_in_place_tablespaces = on; CREATE TABLESPACE elsewhere LOCATION ''
        SQL
}

# Returns a list of lines for each statement.
sub traces {
    my ($server, $method, $extension) = @_;
    $server->safe_psql('postgres', "CREATE DATABASE $method");
    $server->safe_psql($method, <<~"SQL");
        $extension; CREATE ACCESS METHOD other_heap TYPE TABLE HANDLER heap_tableam_handler;
        SET default_table_access_method = $method; $SCHEMA
        SQL
    my $connection = $server->connstr($method) =~ s/'/''/gr;
    my $calls      = join q{}, map {"SELECT trace(\$sql\$$_\$sql\$);\n\\echo ==\n"} @statements;
    my $output     = $server->safe_psql('postgres', <<~"SQL");
        SELECT FROM dblink_connect('blocker', '$connection');
        SELECT FROM dblink_connect('worker', '$connection');
        SELECT FROM dblink_exec('blocker', 'SET session_replication_role = replica');
        SELECT FROM dblink_exec('worker',
          'SET search_path = s; SET default_table_access_method = $method; SET ROLE owner');
        $calls
        SELECT FROM unblock_all()
        SQL
    return map { [ grep {/\S/} split /\n/ ] } split /^==$/m, $output;
}

my @expected = traces($stock, 'heap', q{});
like($expected[$_][-1], qr/^succeeds/, "the stock server runs $shimmed[$_]") for 0 .. $#shimmed;
my @on_heap = traces($node, 'heap', 'CREATE EXTENSION mmrel');
is_deeply($on_heap[$_], $expected[$_], "heap: $statements[$_]") for 0 .. $#statements;

# Objects of an extension's method also lock that method in the catalog. And a statement that goes
# through a table's rows or file may read its indexes at another point than heap does.
sub comparable {
    my ($statement, $trace) = @_;
    my @lines = map {s/,? pg_\w+ \w+Lock//gr =~ s/(with|holds),/$1/r =~ s/ +$//r} @{$trace};
    return \@lines if $statement !~ /^(?:VACUUM|CLUSTER)|TABLE t SET (?:TABLESPACE|ACCESS)/;
    return [ $lines[0], $lines[-1] =~ s/((\w+) AccessExclusiveLock), \2 AccessShareLock/$1/gr ];
}
my @on_mmrel = traces($node, 'mmrel', 'CREATE EXTENSION mmrel');
for my $i (0 .. $#statements) {
    is_deeply(
        comparable($statements[$i], $on_mmrel[$i]),
        comparable($statements[$i], $expected[$i]),
        "mmrel: $statements[$i]");
}

$_->stop for $stock, $node;
done_testing();
