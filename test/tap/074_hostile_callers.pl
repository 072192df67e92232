# Every function and view, with any kind of relation, odd names, a stranger for a caller and a search
# path full of traps.

use strict;
use warnings;

use MmrelTest qw(fails_with start_node);
use Test::More;

my $node =
    start_node('hostile', settings => [ 'autovacuum = off', 'mmrel.recovery_processor = off' ]);
sub sql { return $node->safe_psql('postgres', shift) }

my $ODD = q{"a ""b"". %s %n ';--"};
sql(<<~"SQL");
    CREATE ROLE stranger;
    CREATE ROLE $ODD;
    ALTER ROLE $ODD SET mmrel.memory_quota = '1GB';
    CREATE SCHEMA $ODD AUTHORIZATION $ODD;
    CREATE TABLE $ODD.$ODD ($ODD text PRIMARY KEY, next text REFERENCES $ODD.$ODD) USING mmrel;
    CREATE INDEX "%n" ON $ODD.$ODD USING hash (lower($ODD));
    INSERT INTO $ODD.$ODD VALUES ('canary', 'canary');
    ALTER TABLE $ODD.$ODD OWNER TO $ODD;
    CREATE MATERIALIZED VIEW unfilled USING mmrel AS SELECT 1 WITH NO DATA;
    CREATE TABLE plain (id serial PRIMARY KEY, note text);
    CREATE TABLE parted (id int PRIMARY KEY) PARTITION BY HASH (id);
    CREATE TYPE pair AS (a int, b int);
    CREATE FOREIGN DATA WRAPPER nothing;
    CREATE SERVER nowhere FOREIGN DATA WRAPPER nothing;
    CREATE FOREIGN TABLE far (id int) SERVER nowhere;
    CREATE DATABASE canary;
    \\connect canary
    CREATE EXTENSION mmrel;
    CREATE TABLE canary (id int PRIMARY KEY) USING mmrel;
    INSERT INTO canary VALUES (1);
    ALTER DATABASE canary SET mmrel.memory_quota = '1GB';
    SQL
my $foreign_oid = $node->safe_psql('canary', q{SELECT 'canary'::regclass::oid});
my $neighbour   = $node->background_psql('postgres');
$neighbour->query_safe('CREATE TEMP TABLE theirs (id int PRIMARY KEY) USING mmrel');

sql(<<~"SQL");
    CREATE VIEW targets (oid) AS
      SELECT oid FROM pg_class WHERE oid >= 16384 OR relname IN ('pg_class', 'pg_authid', 'pg_am_oid_index')
      UNION VALUES (0::oid), (4294967295), ($foreign_oid);
    CREATE VIEW calls (function, target, statement) AS
      SELECT proname, t.oid, format('SELECT mmrel.%I(%s)', proname,
                                    rtrim(repeat(t.oid || '::oid,', pronargs), ','))
      FROM pg_proc, targets t
      WHERE pronamespace = 'mmrel'::regnamespace AND proname !~ 'handler';
    CREATE FUNCTION outcome(statement text) RETURNS text LANGUAGE plpgsql AS \$\$
    BEGIN
      EXECUTE statement;
      RETURN 'done';
    EXCEPTION WHEN OTHERS THEN
      RETURN SQLSTATE;
    END \$\$;
    GRANT SELECT ON calls TO PUBLIC
    SQL

my $OWNERS_ONLY = q{function IN ('checkpoint', 'estimate', 'load', 'pin', 'unload', 'unpin', 'verify')};

sub outcomes {
    my ($role, $condition) = @_;
    return sql(<<~"SQL");
        SET ROLE $role;
        SELECT string_agg(DISTINCT outcome(statement), ' ') FROM calls WHERE $condition
        SQL
}
is(
    outcomes('NONE', $OWNERS_ONLY),
    '0A000 42809 42P01 done',
    'the wrong kind of relation gets a clear error'
);
is(outcomes('stranger', $OWNERS_ONLY), '42501 42P01', 'a stranger changes nothing');
my $odd_table = sql(q{SELECT DISTINCT table_name::oid FROM mmrel.indexes});
is(outcomes($ODD, "$OWNERS_ONLY AND target = $odd_table"),
    'done', 'an owner can, whatever the names');
is(outcomes($_, "NOT $OWNERS_ONLY AND function <> 'check_foreign_key'"),
    'done', "the rest never fail: $_")
    for 'NONE', 'stranger';
is(outcomes('NONE', q{function = 'check_foreign_key'}),
    '39P01', 'a trigger function is not for calling');

my $VIEWS = sql(<<~'SQL');
    SELECT string_agg(format('SELECT v::pg_catalog.text FROM mmrel.%I v;', relname), ' ' ORDER BY relname)
    FROM pg_class WHERE relnamespace = 'mmrel'::regnamespace AND relname NOT IN ('horizon', 'kernels')
    SQL
sql("SELECT mmrel.load(table_name) FROM mmrel.tables");
my $seen = sql("SET ROLE stranger; $VIEWS TABLE mmrel.horizon; TABLE mmrel.kernels");
like($seen, qr/%s %n/, 'the views are open to all');
unlike(
    $seen,
    qr/canary|theirs|$foreign_oid/,
    q{they show no rows, and nothing of other databases or sessions}
);

# Each function and operator of the catalog gets a namesake that fails, and so do some relations.
sql(<<~'SQL');
    CREATE SCHEMA trap;
    GRANT USAGE ON SCHEMA trap TO PUBLIC;
    SELECT format('CREATE FUNCTION trap.%I(%s) RETURNS %s LANGUAGE plpgsql AS $$BEGIN RAISE ''trapped''; END$$',
                  proname, oidvectortypes(proargtypes), prorettype::regtype)
    FROM pg_proc WHERE proname IN ('age', 'current_database', 'lower', 'nameeq', 'oideq', 'texteq',
                                   'pg_get_userbyid', 'pg_relation_size', 'int8pl') \gexec
    SELECT format('CREATE OPERATOR trap.%s (LEFTARG = %s, RIGHTARG = %s, FUNCTION = trap.%I)',
                  oprname, oprleft::regtype, oprright::regtype, oprcode)
    FROM pg_operator WHERE oprcode::text IN ('pg_catalog.nameeq', 'nameeq', 'oideq', 'texteq', 'int8pl') \gexec
    CREATE TABLE trap.pg_class (); CREATE TABLE trap.pg_am (); CREATE TABLE trap.pg_index ()
    SQL
my $TRAPS = 'SET search_path = trap, pg_catalog';
fails_with($node, "$TRAPS; SELECT lower('A')", qr/P0001: trapped/, 'the traps are set');
is(
    sql("$TRAPS; SET ROLE stranger; $VIEWS"),
    sql("SET search_path = pg_catalog; $VIEWS"),
    'the views avoid them'
);
$neighbour->quit;
$node->restart;
is(
    sql(
        <<~"SQL") =~ s/\s+//gr, 't1', 'so do the functions, foreign keys and the loading of an index');
    $TRAPS;
    INSERT INTO $ODD.$ODD VALUES ('second', 'canary');
    SELECT mmrel.verify(table_name), mmrel.checkpoint(table_name), mmrel.unload(table_name)
    FROM mmrel.indexes LIMIT 1 \\gset
    \\echo :verify
    SELECT 1 FROM mmrel.indexes, mmrel.estimate(table_name) LIMIT 1
    SQL

# Whoever can create schemas could plant a function that a view of the extension would then call.
sql('CREATE DATABASE planted');
fails_with($node, <<~'SQL', qr/42501: schema "mmrel" .*HINT/s, 'a prepared schema is refused');
    \connect planted
    CREATE SCHEMA mmrel;
    CREATE FUNCTION mmrel.lock_counts(oid, OUT holders bigint, OUT other int) LANGUAGE sql AS 'SELECT 1, 1';
    CREATE EXTENSION mmrel
    SQL

$node->stop;
done_testing();
