# Event triggers and other functions that run inside a statement see native indexes and their methods
# as they are, and can do with them what they can on heap.

use strict;
use warnings;

use MmrelTest qw(answers_match has_extensions on_both start_node twins_match);
use PostgreSQL::Test::Utils qw(slurp_file);
use Test::More;

# The C library then overwrites the memory that the server frees.
local $ENV{MALLOC_PERTURB_} = 165;
my $node = start_node('inside', settings => ['autovacuum = off']);
sub sql { return $node->safe_psql('postgres', shift) }

sql(<<~'SQL');
    CREATE SEQUENCE calls;
    CREATE FUNCTION run_setting(name text) RETURNS int LANGUAGE plpgsql AS $$
    DECLARE
      statement text := current_setting('test.' || name, true);
    BEGIN
      IF coalesce(statement, '') = '' THEN RETURN 1; END IF;
      IF nextval('public.calls') = 1 THEN EXECUTE statement; END IF;
      RETURN 1;
    END $$;
    CREATE FUNCTION on_event() RETURNS event_trigger LANGUAGE plpgsql
      AS 'BEGIN PERFORM public.run_setting(tg_event); END';
    CREATE FUNCTION on_rows() RETURNS trigger LANGUAGE plpgsql
      AS $$ BEGIN PERFORM public.run_setting('trigger'); RETURN NEW; END $$;
    CREATE FUNCTION keyed(n int) RETURNS int LANGUAGE plpgsql IMMUTABLE
      AS $$ BEGIN RETURN n * public.run_setting('key'); END $$;
    CREATE FUNCTION fail_quietly(statement text) RETURNS void LANGUAGE plpgsql
      AS 'BEGIN EXECUTE statement; EXCEPTION WHEN OTHERS THEN END';
    SQL
sql(on_both(<<~'SQL'));
    CREATE TABLE t (id int NOT NULL, n int);
    INSERT INTO t SELECT i, i FROM generate_series(1, 100) i;
    CREATE UNIQUE INDEX t_id ON t (id); CREATE INDEX t_n ON t (n);
    CREATE TABLE u (id int PRIMARY KEY, n int);
    CREATE TRIGGER early BEFORE INSERT ON u EXECUTE FUNCTION public.on_rows();
    CREATE TRIGGER each BEFORE INSERT ON u FOR EACH ROW EXECUTE FUNCTION public.on_rows();
    CREATE TABLE p (id int, n int) PARTITION BY RANGE (id);
    CREATE TABLE p1 PARTITION OF p FOR VALUES FROM (0) TO (10);
    CREATE TABLE p2 PARTITION OF p FOR VALUES FROM (10) TO (20);
    INSERT INTO p VALUES (1, 1), (11, 11);
    CREATE INDEX p_id ON ONLY p (id); CREATE INDEX p2_id ON p2 (id);
    CREATE INDEX p2_n ON p2 (n); CREATE INDEX p2_key ON p2 (public.keyed(n));
    CREATE TABLE loose (id int, n int); CREATE INDEX loose_id ON loose (id);
    CREATE MATERIALIZED VIEW v AS SELECT id * public.run_setting('query') AS id FROM t;
    CREATE UNIQUE INDEX v_id ON v (id)
    SQL
sql("CREATE EVENT TRIGGER $_ ON $_ EXECUTE FUNCTION on_event()")
    for qw(ddl_command_start ddl_command_end table_rewrite sql_drop);

my $INDEXES = <<~'SQL';
    SELECT relname, relispartition, indisvalid, indisprimary FROM pg_class JOIN pg_index ON indexrelid = oid
    WHERE relnamespace = current_schema()::regnamespace ORDER BY 1
    SQL

# Where the code runs, the statement, and the index that the statement needs as a btree.
my $ADOPT = 'ALTER TABLE t ADD PRIMARY KEY USING INDEX t_id';
my @places = (
    (   map {
            (   [ $_, $ADOPT,                                                           't_id' ],
                [ $_, 'CREATE INDEX ON p (n)',                                          'p2_n' ],
                [ $_, 'ALTER INDEX p_id ATTACH PARTITION p2_id',                        'p2_id' ],
                [ $_, 'ALTER TABLE p ATTACH PARTITION loose FOR VALUES FROM (20) TO (30)', 'loose_id' ],
                [ $_, 'REFRESH MATERIALIZED VIEW CONCURRENTLY v',                       'v_id' ])
        } qw(ddl_command_start ddl_command_end)
    ),
    [ 'table_rewrite', "$ADOPT, ALTER n TYPE bigint",                      't_id' ],
    [ 'sql_drop',      "$ADOPT, DROP n",                                   't_id' ],
    [ 'key',           "$ADOPT, ADD CHECK (public.keyed(n) > 0)",          't_id' ],
    [ 'key',           'CREATE INDEX ON p (public.keyed(n))',              'p2_key' ],
    [ 'query',         'REFRESH MATERIALIZED VIEW CONCURRENTLY v',         'v_id' ],
    [ 'trigger',       'INSERT INTO u VALUES (1), (1) ON CONFLICT DO NOTHING', 'u_pkey' ]);

# Fails unless the code has run.
sub with_code_inside {
    my ($place, $statement, $code) = @_;
    return <<~"SQL";
        SELECT FROM setval('public.calls', 1, false);
        BEGIN; SET LOCAL test.$place = \$code\$$code\$code\$; $statement;
        SELECT 1 / (nextval('public.calls') > 1)::int;
        $INDEXES; ROLLBACK
        SQL
}

my $has_amcheck = has_extensions($node, 'amcheck');
for (@places) {
    my ($place, $statement, $index) = @{$_};

    # From 17 on, some of these run with a search path of their own.
    my $named = "' || current_setting('test.schema') || '.$index";
    for my $code (
        "DO \$do\$ BEGIN EXECUTE 'REINDEX INDEX $named'; END \$do\$",
        "DO \$do\$ BEGIN EXECUTE 'ALTER INDEX $named SET (fillfactor = 50)'; END \$do\$",
        "SELECT public.fail_quietly('ALTER INDEX $named SET (no_such_option = 1)')")
    {
        answers_match(
            $node,
            q{SELECT FROM set_config('test.schema', current_schema(), false);}
                . with_code_inside($place, $statement, $code),
            "$place in $statement: $code");
    }

    my $btree_check = $has_amcheck ? "PERFORM public.bt_index_check('in_memory.$index')" : 'NULL';
    my (undef, undef, $stderr) = $node->psql('postgres',
        'SET search_path = in_memory;' . with_code_inside($place, $statement, <<~"SQL"));
        DO \$do\$ BEGIN
          RAISE NOTICE 'own OID: %', (pg_get_object_address('access method', '{ttree}', '{}')).objid
                                     = (SELECT oid FROM pg_am WHERE amname = 'ttree');
          $btree_check;
        EXCEPTION WHEN feature_not_supported THEN
        END \$do\$
        SQL
    like($stderr, qr/^[^\n]*own OID: t$/, "$place in $statement sees a ttree");
}

answers_match($node, with_code_inside('ddl_command_start', @{$_}[ 0, 1 ]), $_->[2])
    for [
    'ALTER TABLE t ADD UNIQUE USING INDEX late',
    'CREATE UNIQUE INDEX late ON t (n)',
    'a statement adopts the index that its trigger made'
    ],
    [ 'CREATE INDEX ON p (n)', 'DROP INDEX p2_n', 'and does without one that it dropped' ];
answers_match(
    $node,
    with_code_inside('ddl_command_end', $ADOPT, 'TRUNCATE t; DROP INDEX t_n') . '; SELECT count(*) FROM t',
    'a trigger truncates the table');
answers_match(
    $node,
    with_code_inside('ddl_command_end', $ADOPT, 'DROP TABLE t CASCADE'),
    'or drops it');
answers_match($node, <<~'SQL', 'indexes that need no mask are left as they are');
    CREATE INDEX u_brin ON u USING brin (n); CREATE INDEX u_hash ON u USING hash (n);
    INSERT INTO u VALUES (1, 1) ON CONFLICT DO NOTHING;
    REINDEX INDEX CONCURRENTLY u_brin; REINDEX INDEX CONCURRENTLY u_hash
    SQL

# An exit frees a block's memory and ends its subtransactions before it ends the transaction.
my $EXIT = q{SET test.key = 'SELECT pg_terminate_backend(pg_backend_pid()), pg_sleep(180)';}
    . q{SELECT FROM setval('public.calls', 1, false); SET search_path = in_memory;};
for my $statement ('INSERT INTO u SELECT id, public.keyed(n) FROM t ON CONFLICT DO NOTHING',
    "$ADOPT, ADD CHECK (public.keyed(n) > 0)")
{
    for my $handler (q{}, 'EXCEPTION WHEN division_by_zero THEN') {
        my (undef, $process, $stderr) = $node->psql('postgres',
            "SELECT pg_backend_pid(); $EXIT DO \$\$ BEGIN $statement; $handler END \$\$");
        like($stderr, qr/terminating connection due to administrator/, "an exit in $statement $handler");
        ($process) = $process =~ /(\d+)/;
        $node->poll_query_until('postgres', "SELECT count(*) = 0 FROM pg_stat_activity WHERE pid = $process");
    }
}
unlike(slurp_file($node->logfile), qr/terminated by signal/, 'none of which crashes');
twins_match($node, 'the tables');

$node->stop;
done_testing();
