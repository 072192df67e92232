# A large value travels as a reference. It is not copied, and stays readable for as long as anything
# can hold the reference.

use strict;
use warnings;

use MmrelScripts qw(scripts_agree);
use MmrelTest qw(answers_match change_settings crash memory_used on_both start_node twins_match);
use Test::More;

my $node = start_node(
    'references',
    settings => [
        'autovacuum = off', 'mmrel.recovery_processor = off', 'max_prepared_transactions = 1'
    ]);
sub sql { return $node->safe_psql('postgres', shift) }

my $BODY = 200_000;
sql(<<~"SQL" . on_both(<<~'SQL'));
    CREATE FUNCTION noise(seed int) RETURNS text LANGUAGE sql IMMUTABLE AS \$\$
      SELECT string_agg(md5(seed || ':' || i), '' ORDER BY i) FROM generate_series(1, $BODY / 32) i
    \$\$;
    -- Overwrites whatever shared memory has just been freed.
    CREATE PROCEDURE scribble() LANGUAGE plpgsql AS \$\$
    BEGIN
      CREATE TABLE public.scribbles USING mmrel AS
        SELECT repeat('?', $BODY) FROM generate_series(1, 30);
      DROP TABLE public.scribbles;
    END \$\$;
    CREATE FUNCTION digest(anyelement) RETURNS text LANGUAGE sql STABLE AS 'SELECT md5(\$1::text)';
    SQL
    CREATE TABLE doc (id int PRIMARY KEY, n int, body text);
    INSERT INTO doc SELECT i, 0, public.noise(i) FROM generate_series(1, 20) i
    SQL

my $WITH_WORKERS = <<~'SQL';
    SET parallel_setup_cost = 0; SET parallel_tuple_cost = 0; SET min_parallel_table_scan_size = 0;
    SET parallel_leader_participation = off;
    SQL
my $STOCK_NODES = <<~'SQL';
    SELECT count(set_config(name, 'off', false)) FROM pg_settings WHERE name LIKE 'mmrel.enable%' \gset
    SQL
my %PLANS = ('mmrel\'s nodes' => q{}, 'stock nodes' => $STOCK_NODES, workers => $WITH_WORKERS);

for my $plan (sort keys %PLANS) {
    my $settings = "$PLANS{$plan}; SET work_mem = '64kB';";
    for my $query (
        'SELECT md5(body) FROM (SELECT * FROM doc, generate_series(1, 5) g ORDER BY -id, g OFFSET 0) s',
        'WITH c AS MATERIALIZED (TABLE doc) SELECT md5(a.body) FROM c a JOIN c b USING (id) ORDER BY id',
        'SELECT md5(lag(body) OVER (ORDER BY id)) FROM doc ORDER BY id')
    {
        answers_match($node, "$settings $query", "$plan: $query");
        is(sql("SET search_path = in_memory; $settings SET temp_file_limit = '500kB';"
                    . "SELECT count(*) > 0 FROM ($query) s"),
            't', "$plan: no value goes to a temporary file");
    }
    answers_match($node, $settings . <<~'SQL', "$plan: a reference is resolved wherever it is kept");
        CREATE TEMP TABLE copied USING heap AS TABLE doc;
        CREATE TEMP TABLE nested USING heap AS SELECT id, d, ARRAY[body] AS list FROM doc d;
        CREATE TEMP TABLE own AS SELECT * FROM doc ORDER BY -id;
        BEGIN;
        INSERT INTO doc VALUES (0, 0, noise(0));
        DECLARE held SCROLL CURSOR WITH HOLD FOR SELECT body FROM doc WHERE id < 2 ORDER BY id + 0;
        MOVE 1 IN held;
        DELETE FROM doc WHERE id = 0;
        COMMIT;
        VACUUM doc;
        CALL scribble();
        FETCH FIRST FROM held \gset
        SELECT md5(:'body');
        SELECT digest(c), digest(e), digest(o) FROM copied c JOIN nested e USING (id)
          JOIN own o USING (id) ORDER BY id
        SQL

    # Heap itself may fail to find these values, so the expected ones are computed.
    for my $loss ('TRUNCATE fleeting', q{RAISE 'undone'}) {
        is(sql("$PLANS{$plan};" . <<~"SQL"), 't', "$plan: a variable outlives $loss");
            CREATE OR REPLACE FUNCTION outlives() RETURNS bool LANGUAGE plpgsql AS \$\$
            DECLARE
              kept text;
            BEGIN
              BEGIN
                CREATE TABLE fleeting USING mmrel AS SELECT noise(1) AS body;
                EXECUTE 'SELECT body FROM fleeting' INTO kept;
                $loss;
                DROP TABLE fleeting;
              EXCEPTION WHEN raise_exception THEN NULL;
              END;
              CALL scribble();
              RETURN kept = noise(1);
            END \$\$;
            SELECT outlives()
            SQL
    }
}

is(sql(<<~'SQL'), 't', 'a variable outlives the unloading of its table');
    CREATE FUNCTION unloads() RETURNS bool LANGUAGE plpgsql AS $$
    DECLARE
      kept text := (SELECT body FROM in_memory.doc WHERE id = 2);
    BEGIN
      PERFORM mmrel.unload('in_memory.doc');
      CALL scribble();
      RETURN kept = noise(2);
    END $$;
    SELECT unloads()
    SQL

answers_match($node, <<~'SQL', 'a variable outlives the rollback of its version');
    CREATE FUNCTION undone() RETURNS bool LANGUAGE plpgsql AS $$
    DECLARE
      kept doc;
    BEGIN
      BEGIN
        UPDATE doc SET body = upper(body) WHERE id = 1 RETURNING * INTO kept;
        SELECT * INTO kept FROM doc WHERE id = 1;
        RAISE 'undone';
      EXCEPTION WHEN raise_exception THEN NULL;
      END;
      UPDATE doc SET n = 1 WHERE id = 1;
      CALL scribble();
      RETURN kept.body = upper(noise(1));
    END $$;
    SELECT undone()
    SQL

answers_match($node, <<~'SQL', 'a procedure keeps values across its commits');
    CREATE TEMP TABLE seen (id int, digest text) USING heap;
    CREATE TABLE queue AS SELECT * FROM doc WHERE id <= 3;
    DO $$
    DECLARE
      item record;
      first text := (SELECT body FROM queue WHERE id = 1);
    BEGIN
      FOR item IN SELECT * FROM queue ORDER BY id LOOP
        COMMIT;
        TRUNCATE queue;
        COMMIT;
        CALL scribble();
        INSERT INTO seen VALUES (item.id, md5(item.body || first));
      END LOOP;
    END $$;
    TABLE seen
    SQL

answers_match($node, <<~'SQL', 'and the record that a function has returned');
    CREATE TABLE pile AS SELECT id, repeat('job ' || id, 1000) AS body FROM doc WHERE id <= 3;
    CREATE FUNCTION pop() RETURNS pile LANGUAGE plpgsql AS $$
    DECLARE top pile; BEGIN DELETE FROM pile WHERE id = 1 RETURNING * INTO top; RETURN top; END $$;
    CREATE TEMP TABLE popped (body text) USING heap;
    DO $$
    DECLARE
      top pile := pop();
    BEGIN
      FOR i IN 100 .. 200 LOOP
        COMMIT; INSERT INTO pile VALUES (i, repeat('other', 1000));
        COMMIT; DELETE FROM pile WHERE id = i;
      END LOOP;
      INSERT INTO popped VALUES (top.body);
    END $$;
    SELECT md5(body) FROM popped; DROP FUNCTION pop; DROP TABLE pile
    SQL

is(sql(<<~'SQL'), 'right', 'a cursor keeps what it has fetched from another');
    CREATE FUNCTION next_start() RETURNS text LANGUAGE plpgsql AS $$
    DECLARE copy refcursor := 'copy'; body text; BEGIN FETCH copy INTO body; RETURN left(body, 5); END $$;
    BEGIN;
    CREATE TABLE brief USING mmrel AS SELECT repeat('right', 1000) AS body FROM generate_series(1, 2);
    DECLARE original CURSOR FOR TABLE brief;
    DO $$ DECLARE copy refcursor := 'copy'; BEGIN OPEN copy FOR EXECUTE 'FETCH ALL original'; PERFORM next_start(); END $$;
    CLOSE original; TRUNCATE brief; INSERT INTO brief SELECT repeat('wrong', 1000) FROM generate_series(1, 500);
    SELECT next_start(); ROLLBACK
    SQL

answers_match($node, <<~'SQL', 'a cursor that has not started keeps its parameters');
    SET plan_cache_mode = force_generic_plan;
    CREATE TEMP TABLE sink (body text) USING heap;
    CREATE FUNCTION opened() RETURNS refcursor LANGUAGE plpgsql AS $$
    DECLARE c refcursor := 'c'; kept text := (SELECT body FROM brief);
    BEGIN OPEN c FOR INSERT INTO sink VALUES (kept) RETURNING md5(body); RETURN c; END $$;
    BEGIN;
    CREATE TABLE brief AS SELECT repeat('right', 1000) AS body;
    SELECT opened(); TRUNCATE brief; INSERT INTO brief SELECT repeat('wrong', 1000) FROM generate_series(1, 500);
    FETCH c; ROLLBACK
    SQL

my $savepoints = 'SAVEPOINT s; ROLLBACK TO s;' x 150;
scripts_agree($node, 'many statements beside an open cursor', <<~"SQL");
    DECLARE held CURSOR WITH HOLD FOR SELECT 1;
    BEGIN; SELECT length(body) FROM doc ORDER BY id LIMIT 1; @{[ 'SELECT 1;' x 150 ]} $savepoints COMMIT
    SQL

change_settings($node, memory_limit => '64MB');
answers_match($node, <<~'SQL', 'pins on values that are gone do not fill memory');
    CREATE FUNCTION staged() RETURNS bigint LANGUAGE plpgsql AS $$
    DECLARE total bigint := 0; item record;
    BEGIN
      CREATE TEMP TABLE stage (body text);
      FOR i IN 1 .. 30 LOOP
        TRUNCATE stage; INSERT INTO stage SELECT repeat('x', 100000) FROM generate_series(1, 40);
        FOR item IN TABLE stage LOOP total := total + octet_length(item.body); END LOOP;
      END LOOP;
      DROP TABLE stage;
      RETURN total;
    END $$;
    SELECT staged()
    SQL

# Each procedure alone stays within the share that pins may take.
sql(<<~'SQL');
    CREATE TABLE inbox (body text) USING mmrel;
    CREATE PROCEDURE consume() LANGUAGE plpgsql AS $$
    DECLARE taken text;
    BEGIN
      FOR i IN 1 .. 20 LOOP
        INSERT INTO inbox VALUES (repeat('x', 100000)); COMMIT;
        DELETE FROM inbox RETURNING body INTO taken; COMMIT;
      END LOOP;
      PERFORM pg_advisory_lock_shared(2);
      WHILE NOT pg_try_advisory_lock_shared(1) LOOP COMMIT; PERFORM pg_sleep(0.01); END LOOP;
    END $$
    SQL
my $gate = $node->background_psql('postgres');
$gate->query_safe('SELECT pg_advisory_lock(1)');
my $without_pins = memory_used($node);
my @consumers;
for my $count (1 .. 10) {
    push @consumers, $node->background_psql('postgres');
    $consumers[-1]->query_until(qr/started/, "\\echo started\nCALL consume();\n");
    $node->poll_query_until('postgres', "SELECT count(*) = $count FROM pg_locks WHERE locktype = 'advisory' AND objid = 2")
        or BAIL_OUT('a procedure did not get to its end');
}
ok($node->poll_query_until('postgres', <<~"SQL"), 'procedures have a share together');
    \\set QUIET on
    VACUUM inbox; SELECT used_bytes < $without_pins + 15 * 2 ^ 20 FROM mmrel.memory
    SQL
$_->quit for $gate, @consumers;
sql('DROP TABLE inbox');

my $ROW_BYTES = q{SELECT row_bytes FROM mmrel.table_usage('in_memory.doc')};
my $before = sql("VACUUM in_memory.doc; $ROW_BYTES");
sql('BEGIN;' . on_both(<<~'SQL') . q{PREPARE TRANSACTION 'moves'});
    CREATE FUNCTION touch() RETURNS trigger LANGUAGE plpgsql AS 'BEGIN new.n = 7; RETURN new; END';
    CREATE TRIGGER touch BEFORE UPDATE ON doc FOR EACH ROW EXECUTE FUNCTION touch();
    UPDATE doc SET id = id + 100;
    UPDATE doc SET id = id + 100;
    INSERT INTO doc SELECT id FROM doc ON CONFLICT (id) DO UPDATE SET id = -doc.id
    SQL
cmp_ok(sql($ROW_BYTES), '<', $before + $BODY, 'rows that move share their values');
crash($node);
sql(q{COMMIT PREPARED 'moves'; SELECT count(*) FROM in_memory.doc});
cmp_ok(sql($ROW_BYTES), '<', $before + $BODY, 'also when they are recovered');
twins_match($node, 'after the moves');

# Every way in which a reader ends must give its pins back, and so must a statement in a transaction
# that goes on.
my $READ = 'SELECT count(digest(body)) FROM (SELECT body FROM in_memory.doc OFFSET 0) s';
my $idle = $node->background_psql('postgres');
$idle->query_safe("BEGIN; $STOCK_NODES $READ");
$node->psql('postgres', "$_ $READ; $READ WHERE 1 / (length(body) - $BODY) > 0") for values %PLANS;
$node->psql('postgres', "BEGIN; DECLARE c CURSOR FOR TABLE in_memory.doc; MOVE ALL IN c");
$node->poll_query_until('postgres',
    q{SELECT count(*) = 2 FROM pg_stat_activity WHERE backend_type = 'client backend'})
    or BAIL_OUT('a reader did not end');
my $with_values = memory_used($node);
sql('DELETE FROM in_memory.doc; VACUUM in_memory.doc');
cmp_ok(memory_used($node), '<', $with_values - 20 * $BODY, 'no pin is left');
$idle->quit;

$node->stop;
done_testing();
