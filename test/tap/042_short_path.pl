# Statements that take the short path behave as on heap, also when things change between two runs.

use strict;
use warnings;

use MmrelScripts qw(run_on scripts_agree);
use MmrelTest qw(has_extensions on_both start_node twins_match);
use Test::More;

my $node = start_node('short', settings => [ 'autovacuum = off', 'plan_cache_mode = force_generic_plan' ]);
sub sql { return $node->safe_psql('postgres', shift) }

sub contexts {
    my ($name, $script) = @_;
    my $count = "SELECT count(*) FROM pg_backend_memory_contexts WHERE name = '$name'";
    run_on($node, 'on_heap', $script);
    return run_on($node, 'in_memory', "$script; \\set QUIET on\n$count")->[-1];
}

sql('CREATE ROLE clerk; GRANT USAGE ON SCHEMA on_heap, in_memory TO clerk');
sql(on_both(<<~'SQL'));
    CREATE TABLE account (id int PRIMARY KEY, code varchar(6) UNIQUE, balance int CHECK (balance >= 0),
                          doubled int GENERATED ALWAYS AS (2 * balance) STORED, entry serial);
    CREATE INDEX ON account USING hash (code);
    INSERT INTO account SELECT i, 'c' || i, 100 FROM generate_series(1, 2000) i;
    CREATE TABLE posting (id int PRIMARY KEY, account bigint REFERENCES account ON DELETE CASCADE,
                          code varchar REFERENCES account (code) DEFERRABLE);
    ANALYZE account
    SQL

my $prepare = <<~'SQL';
    PREPARE get (int) AS SELECT id, code, balance, doubled FROM account WHERE id = $1;
    PREPARE find (text) AS SELECT id FROM account WHERE code = $1 LIMIT 1 FOR UPDATE;
    PREPARE pay (int, int) AS UPDATE account SET balance = balance - $2 WHERE id = $1 RETURNING doubled;
    PREPARE recode (int, text) AS UPDATE account SET code = $2 WHERE id = $1;
    PREPARE put (int, int) AS INSERT INTO account (id, balance) VALUES ($1, $2)
      ON CONFLICT (id) DO UPDATE SET balance = account.balance + excluded.balance RETURNING balance;
    PREPARE close (int) AS DELETE FROM account WHERE id = $1;
    SQL
my $round = <<~'SQL';
    EXECUTE get(1); EXECUTE find('c2'); EXECUTE pay(1, 5); EXECUTE put(3000, 1); EXECUTE put(3000, 2);
    EXECUTE recode(3000, 'new'); EXECUTE find('new'); EXECUTE get(3000); EXECUTE close(3000);
    EXECUTE get(3000); EXECUTE get(NULL); EXECUTE put(1, 5);
    SQL

# The query that counts has an executor too.
cmp_ok(contexts('ExecutorState', $prepare . $round), '>=', 7, 'each prepared statement keeps its executor');
is(contexts('ExecutorState', "SET mmrel.short_path = off; $prepare $round"), 1, 'unless told not to');

my %between = (
    'errors' => q{EXECUTE pay(1, 999); EXECUTE recode(1, 'c2'); EXECUTE recode(1, 'far too long')},
    'a transaction' => "BEGIN; $round SAVEPOINT s; $round EXECUTE pay(1, 999); ROLLBACK TO s; $round ROLLBACK",
    'a read-only transaction' => 'BEGIN READ ONLY; EXECUTE get(1); EXECUTE pay(1, 1); ROLLBACK',
    'serializable'            => "BEGIN ISOLATION LEVEL SERIALIZABLE; $round COMMIT",
    'DDL' => "BEGIN; $round CREATE UNIQUE INDEX ON account (id, balance); $round"
        . "ALTER TABLE account ADD CHECK (balance <> 3), ADD extra int DEFAULT 7; $round ROLLBACK",
    'rewrites' => "VACUUM FULL account; $round REINDEX TABLE CONCURRENTLY account; $round"
        . "BEGIN; TRUNCATE account CASCADE; $round ROLLBACK",
    'rights' => "SET ROLE clerk; $round RESET ROLE; GRANT SELECT, UPDATE (balance) ON account TO clerk;"
        . "SET ROLE clerk; $round $round RESET ROLE; REVOKE EXECUTE ON FUNCTION int4mi FROM PUBLIC;"
        . "$round SET ROLE clerk; $round RESET ROLE; GRANT EXECUTE ON FUNCTION int4mi TO PUBLIC",
    'row security' => <<~"SQL",
        GRANT ALL ON account, account_entry_seq TO clerk; ALTER TABLE account ENABLE ROW LEVEL SECURITY;
        CREATE POLICY own ON account USING (id < current_setting('my.bound')::int) WITH CHECK (balance <> 3);
        SET ROLE clerk; SET my.bound = 5000; $round SET my.bound = 2; $round SET my.bound = 1; $round
        RESET ROLE; ALTER TABLE account DISABLE ROW LEVEL SECURITY; DELETE FROM account WHERE id = 3000
        SQL
    'triggers' => <<~"SQL",
        CREATE FUNCTION tell() RETURNS trigger LANGUAGE plpgsql AS \$\$
        BEGIN
          RAISE NOTICE '% % % %', TG_WHEN, TG_LEVEL, TG_OP, NEW.balance;
          IF TG_NAME = 'a' AND NEW.id < 4 THEN EXECUTE format('EXECUTE pay(%s, 0)', NEW.id + 1); END IF;
          RETURN coalesce(NEW, OLD);
        END \$\$;
        CREATE TRIGGER a AFTER UPDATE ON account FOR EACH ROW EXECUTE FUNCTION tell();
        CREATE TRIGGER b BEFORE INSERT OR UPDATE OR DELETE ON account FOR EACH ROW EXECUTE FUNCTION tell();
        CREATE TRIGGER c BEFORE INSERT OR UPDATE ON account EXECUTE FUNCTION tell();
        CREATE TRIGGER d AFTER DELETE ON account REFERENCING OLD TABLE gone EXECUTE FUNCTION tell();
        $round $round SET session_replication_role = replica; $round RESET session_replication_role;
        DROP FUNCTION tell CASCADE
        SQL
);
scripts_agree($node, "between runs: $_", "$prepare $round $round $between{$_}; $round") for sort keys %between;

scripts_agree($node, 'procedures', <<~'SQL');
    CREATE FUNCTION peek(key int) RETURNS int STABLE LANGUAGE plpgsql AS $$
    DECLARE got int; BEGIN SELECT balance INTO STRICT got FROM account WHERE id = key; RETURN got; END $$;
    CREATE PROCEDURE work(depth int) LANGUAGE plpgsql AS $$
    DECLARE
      row record;
    BEGIN
      FOR i IN 1 .. 300 LOOP
        BEGIN
          UPDATE account SET balance = balance - i WHERE id = 10 + i % 150 RETURNING * INTO row;
          INSERT INTO posting VALUES (1000 * depth + i, row.id + 1900, row.code);
          DELETE FROM posting WHERE id = 1000 * depth + i - 7;
        EXCEPTION WHEN integrity_constraint_violation THEN
          IF i % 40 = 0 THEN RAISE NOTICE '%: % %', i, SQLERRM, peek(10 + i % 150); END IF;
        END;
        IF i % 70 = 0 THEN COMMIT; ELSIF i % 110 = 0 THEN ROLLBACK; END IF;
      END LOOP;
      FOR row IN SELECT id FROM account WHERE id = depth + 1 LOOP
        IF depth > 0 THEN CALL work(depth - 1); END IF;
      END LOOP;
    END $$;
    CALL work(2);
    UPDATE account SET balance = peek(1) + 1 WHERE id <= 3 RETURNING id, peek(id);
    SELECT count(*), sum(account) FROM posting
    SQL

# The first of each shape is planned, and the second makes the template.
my @unprepared = map { split /\n/, <<~"SQL" } [ 1, q{'c1'}, 5 ], [ 2, q{'c2'}, 6 ], [ 3, q{'c9'}, 0 ], [ 'NULL', 'NULL', 1 ], [ 5000, q{'far too long'}, 0 ];
    SELECT $_->[2], balance + $_->[2], code || $_->[1] FROM account WHERE id = $_->[0];
    SELECT id FROM account WHERE $_->[1] = code AND balance > $_->[2] + 1 LIMIT 1 FOR SHARE;
    UPDATE account SET balance = 600 / $_->[2], code = $_->[1] WHERE id = $_->[0] RETURNING $_->[0], doubled;
    INSERT INTO account (id, code, balance) VALUES (4000 + $_->[0], DEFAULT, $_->[2]) RETURNING id, code, balance;
    INSERT INTO account (id, code, balance) VALUES (4100 + $_->[0], 'x' || $_->[1], DEFAULT) RETURNING id, code, balance;
    INSERT INTO account (id) VALUES ($_->[0]) ON CONFLICT (id) DO UPDATE SET balance = $_->[2] WHERE $_->[2] > 0;
    DELETE FROM account WHERE id = 4000 + $_->[0];
    SQL
scripts_agree($node, 'statements that are not prepared', join "\n", @unprepared);
scripts_agree($node, 'inserts under a conditional rule', <<~'SQL');
    CREATE TABLE small (n int); CREATE RULE only_small AS ON INSERT TO small WHERE NEW.n > 9 DO INSTEAD NOTHING;
    INSERT INTO small VALUES (1); INSERT INTO small VALUES (20); INSERT INTO small VALUES (3);
    TABLE small; DROP TABLE small
    SQL
scripts_agree($node, 'custom plans', "SET plan_cache_mode = force_custom_plan; $prepare $round $round $round");
cmp_ok(contexts('mmrel plan template', "@unprepared[ 0, 1, 6, 0, 1, 6 ]"), '>=', 3, 'they have templates');
my $explained = join "\n", map {"EXPLAIN (VERBOSE, COSTS off) $_"} @unprepared[ 0 .. 20 ];
is_deeply(map({ run_on($node, 'in_memory', "SET mmrel.short_path = $_; $explained") } qw(on off)),
    'and the plans that the planner would make');

scripts_agree($node, 'foreign keys', <<~'SQL');
    DELETE FROM posting;
    INSERT INTO posting SELECT i, 20 + i % 500, 'c' || 20 + i % 70 FROM generate_series(1, 900) i;
    INSERT INTO posting SELECT i, i + 100, NULL FROM generate_series(1001, 1999) i;
    INSERT INTO posting VALUES (2000, 4294967316, NULL);
    UPDATE posting SET account = account + 1, code = 'c21' WHERE id < 300;
    UPDATE posting SET code = 'none' WHERE id = 5;
    BEGIN; SET CONSTRAINTS ALL DEFERRED;
    INSERT INTO posting VALUES (2001, 30, 'late'), (2002, 30, 'never'); DELETE FROM posting WHERE id = 2002;
    INSERT INTO account (id, code) VALUES (7000, 'late'); COMMIT;
    BEGIN; SET CONSTRAINTS ALL DEFERRED;
    INSERT INTO posting VALUES (2003, 30, 'c999'); UPDATE account SET code = 'other' WHERE id = 999; COMMIT;
    BEGIN; DELETE FROM account WHERE id = 998; INSERT INTO posting VALUES (2004, 998, NULL); ROLLBACK;
    WITH made AS (INSERT INTO account (id) VALUES (7001) RETURNING id) INSERT INTO posting SELECT 2005, id FROM made;
    COPY posting FROM STDIN;
    2006	30	c30
    2007	9999	c30
    \.
    BEGIN; ALTER TABLE posting DROP CONSTRAINT posting_account_fkey; INSERT INTO posting VALUES (2008, -1); ROLLBACK;
    INSERT INTO posting VALUES (2008, -1);
    SELECT count(*), sum(balance) FROM posting JOIN account a ON a.id = account
    SQL
twins_match($node, 'after it all');

SKIP: {
    skip 'pg_stat_statements is not installed', 6 if !has_extensions($node, 'pg_stat_statements');
    for my $libraries ('mmrel, pg_stat_statements, auto_explain', 'auto_explain, pg_stat_statements, mmrel') {
        $node->append_conf('postgresql.conf',
            "shared_preload_libraries = '$libraries'\npg_stat_statements.track = all");
        $node->restart;
        scripts_agree($node, "statistics with $libraries", <<~"SQL");
            SELECT FROM pg_stat_statements_reset(); $prepare $round $round $round @unprepared[0, 7, 14]
            SELECT left(query, 20), calls, rows FROM pg_stat_statements
            WHERE toplevel AND query ~ 'account' ORDER BY 1, 2, 3
            SQL
        my $logged = run_on($node, 'in_memory', "$prepare EXECUTE get(1); SET auto_explain.log_level = notice;"
                . 'SET auto_explain.log_min_duration = 0; EXECUTE get(1); SET auto_explain.log_analyze = on; EXECUTE get(1)');
        is(join(q{}, map { /actual/ ? 'counted' : 'shown' } grep {/Index Scan/} @{$logged}), 'showncounted', 'auto_explain');

        my $queries = run_on($node, 'in_memory', <<~'SQL')->[-1];
            INSERT INTO posting VALUES (2998, 30, 'c30'); \c
            SET search_path = in_memory, public; SELECT FROM pg_stat_statements_reset();
            COPY posting FROM STDIN;
            3000	30	c30
            \.
            BEGIN; SET CONSTRAINTS ALL DEFERRED; INSERT INTO posting VALUES (3001, 31, 'c31'); COMMIT;
            UPDATE posting SET account = 32 WHERE id = 3001;
            DELETE FROM posting WHERE id > 2990;
            SELECT count(*) FROM pg_stat_statements WHERE query ~ 'FOR KEY [S]HARE'
            SQL
        is($queries, 0, 'foreign keys are checked without a query');
    }
}

is(sql(q{SELECT bool_and(bytes > 0) FROM mmrel.links}), 't', 'and their checks set the links');

$node->stop;
done_testing();
