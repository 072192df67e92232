# A statement's later runs, which take the short path, make every check and computation of its first.

use strict;
use warnings;

use MmrelScripts qw(run_on scripts_agree);
use MmrelTest qw(on_both start_node);
use Test::More;

my $node = start_node('repeated_statements',
    settings => [ 'autovacuum = off', 'max_prepared_transactions = 2' ]);
sub sql { return $node->safe_psql('postgres', shift) }

# Also checks that heap has the outcome which the script is about.
sub agree {
    my ($name, $outcome, $script) = @_;
    local $Test::Builder::Level = $Test::Builder::Level + 1;
    return like(scripts_agree($node, $name, $script), $outcome, "$name: the expected outcome");
}

sub thrice { my ($statement) = @_; return "$statement;\n" x 3 }

sql(<<~'SQL');
    CREATE ROLE clerk; GRANT USAGE ON SCHEMA on_heap, in_memory TO clerk;
    CREATE FUNCTION owners_only(int) RETURNS int IMMUTABLE LANGUAGE plpgsql AS 'BEGIN RETURN $1; END';
    REVOKE ALL ON FUNCTION owners_only FROM PUBLIC; GRANT ALL ON FUNCTION owners_only TO pg_database_owner
    SQL
sql(on_both(<<~'SQL'));
    CREATE TABLE item (id int PRIMARY KEY, kind int, zero int, figure text);
    INSERT INTO item SELECT i, 1, 0, '70000' FROM generate_series(1, 3000) i;
    ANALYZE item; GRANT ALL ON item TO clerk
    SQL

# Kept executors

agree(q{the rights of the database's owner}, qr/permission denied for function owners_only/, <<~'SQL');
    PREPARE get AS SELECT owners_only(kind) FROM item WHERE id = 1;
    ALTER DATABASE postgres OWNER TO clerk; SET ROLE clerk; EXECUTE get; EXECUTE get;
    RESET ROLE; ALTER DATABASE postgres OWNER TO SESSION_USER; SET ROLE clerk; EXECUTE get
    SQL

# Each change is committed by another session, in the middle of this one's transaction.
my $elsewhere = '\! psql -Xq -d "' . $node->connstr('postgres') . '" -c';
sql(q{CREATE FUNCTION stamp() RETURNS trigger LANGUAGE plpgsql AS 'BEGIN RETURN NEW; END'});
sql(on_both(<<~'SQL'));
    CREATE TABLE ticket (id int PRIMARY KEY, n int); CREATE INDEX ON ticket (n);
    INSERT INTO ticket SELECT i, i FROM generate_series(1, 3000) i; ANALYZE ticket;
    CREATE TRIGGER stamp BEFORE INSERT OR UPDATE ON ticket FOR EACH ROW EXECUTE FUNCTION public.stamp()
    SQL
for my $statement ('INSERT INTO ticket VALUES (0, 0) ON CONFLICT DO NOTHING', 'UPDATE ticket SET n = 0 WHERE id = 1') {
    my $stamp = 'CREATE OR REPLACE FUNCTION public.stamp() RETURNS trigger LANGUAGE plpgsql AS';
    agree("changes by others amid $statement", qr/replaced.*permission denied for table ticket/s, <<~"SQL");
        $stamp 'BEGIN RETURN NEW; END'; GRANT ALL ON ticket TO clerk; SET ROLE clerk;
        PREPARE put AS $statement; EXECUTE put;
        BEGIN; EXECUTE put; EXECUTE put;
        $elsewhere "$stamp 'BEGIN RAISE NOTICE ''replaced''; RETURN NEW; END'"
        EXECUTE put; EXECUTE put; EXECUTE put;
        $elsewhere "REVOKE ALL ON on_heap.ticket, in_memory.ticket FROM clerk"
        EXECUTE put; EXECUTE put
        SQL
}

agree('a temporary table', qr/cannot PREPARE a transaction that has operated on temporary/, <<~'SQL');
    CREATE TEMP TABLE note (n int); PREPARE put AS INSERT INTO note VALUES (1);
    EXECUTE put; EXECUTE put; EXECUTE put;
    BEGIN; EXECUTE put; PREPARE TRANSACTION 'with a temporary table'
    SQL

agree('an executor that outgrows its place in a later subtransaction', qr/^500000$/m, <<~'SQL');
    DO $$ BEGIN FOR i IN 1..30 LOOP BEGIN
        UPDATE item SET figure = repeat('x', CASE i WHEN 20 THEN 500000 ELSE 5 END) WHERE id = 2000 + i;
    EXCEPTION WHEN division_by_zero THEN END; END LOOP; END $$;
    SELECT max(length(figure)) FROM item
    SQL

agree('a transition table for the update of an upsert', qr/changed 1\b.*changed 2\b.*changed 3\b/s, <<~'SQL');
    CREATE TABLE tally (id int PRIMARY KEY, n int); INSERT INTO tally VALUES (1, 0);
    CREATE FUNCTION tell() RETURNS trigger LANGUAGE plpgsql AS
      $$ BEGIN RAISE NOTICE 'changed %', (SELECT string_agg(n::text, ' ') FROM changed); RETURN NULL; END $$;
    CREATE TRIGGER tell AFTER UPDATE ON tally REFERENCING NEW TABLE changed EXECUTE FUNCTION tell();
    PREPARE put AS INSERT INTO tally VALUES (1, 0) ON CONFLICT (id) DO UPDATE SET n = tally.n + 1;
    EXECUTE put; EXECUTE put; EXECUTE put
    SQL

agree('the constant part of a constraint', qr/violates check constraint/, <<~'SQL');
    CREATE TABLE word (spelling text CHECK (spelling <> '\x41'::bytea::text));
    PREPARE put AS INSERT INTO word VALUES ('A');
    EXECUTE put; EXECUTE put; EXECUTE put; SET bytea_output = escape; EXECUTE put
    SQL

agree('a function in SQL', qr/^1\n1\nSET\n2$/m, <<~'SQL');
    BEGIN;
    CREATE SCHEMA one; CREATE FUNCTION one.number() RETURNS int IMMUTABLE RETURN 1;
    CREATE SCHEMA two; CREATE FUNCTION two.number() RETURNS int IMMUTABLE RETURN 2;
    SET search_path = one, public;
    CREATE FUNCTION public.pick(int) RETURNS int IMMUTABLE LANGUAGE sql AS 'SELECT number() * $1';
    CREATE TABLE public.picked (n int, result int GENERATED ALWAYS AS (pick(n)) STORED);
    CREATE FUNCTION public.put() RETURNS int LANGUAGE plpgsql AS
      $$ DECLARE got int; BEGIN INSERT INTO picked VALUES (1) RETURNING result INTO got; RETURN got; END $$;
    SELECT put(); SELECT put(); SET search_path = two, public; SELECT put();
    ROLLBACK
    SQL

agree('counted calls', qr/^2$/m, <<~'SQL');
    BEGIN;
    CREATE FUNCTION same(int) RETURNS int IMMUTABLE LANGUAGE plpgsql AS 'BEGIN RETURN $1; END';
    PREPARE get AS SELECT same(kind) FROM item WHERE id = 1;
    EXECUTE get; EXECUTE get; SET track_functions = pl; EXECUTE get; EXECUTE get;
    SELECT pg_stat_get_xact_function_calls('same'::regproc);
    ROLLBACK
    SQL

SKIP: {
    skip 'pg_input_is_valid came with 16', 2 if $node->pg_version < 16;
    agree('a function that remembers a parameter', qr/^t\nf\nf$/m, <<~'SQL');
        SET plan_cache_mode = force_generic_plan;
        PREPARE fits (text) AS SELECT pg_input_is_valid(figure, $1) FROM item WHERE id = 1;
        EXECUTE fits('int'); EXECUTE fits('smallint'); EXECUTE fits('uuid')
        SQL
}

SKIP: {
    skip 'RETURNING old came with 18', 2 if $node->pg_version < 18;
    agree('rows that RETURNING does not have', qr/(^\|5\n.*){3}(^5\|\|t\n.*){3}/ms, <<~'SQL');
        SET plan_cache_mode = force_generic_plan; SET enable_seqscan = off;
        CREATE TABLE entry (id int PRIMARY KEY, n int);
        PREPARE put (int) AS INSERT INTO entry VALUES ($1, 5) ON CONFLICT (id) DO UPDATE SET n = 5
          RETURNING old.n, new.n;
        PREPARE take (int) AS DELETE FROM entry WHERE id = $1 RETURNING old.n, new.n, new IS NULL;
        EXECUTE put(1); EXECUTE put(2); EXECUTE put(2); EXECUTE put(3);
        EXECUTE take(1); EXECUTE take(2); EXECUTE take(3)
        SQL
}

my $ordinary = <<~'SQL';
    CREATE TABLE receipt (id serial, made timestamptz DEFAULT now(), token uuid DEFAULT gen_random_uuid(),
      price numeric CHECK (price > 0), note text, size int GENERATED ALWAYS AS (length(note)) STORED);
    PREPARE put AS INSERT INTO receipt (price, note) VALUES (1, concat(current_date + 1, current_user));
    EXECUTE put; EXECUTE put; EXECUTE put;
    SELECT count(*) FROM pg_backend_memory_contexts WHERE name = 'ExecutorState'
    SQL
is(run_on($node, 'in_memory', $ordinary)->[-1], 2, 'an ordinary statement keeps its executor');

# Plan templates

my $get = 'SELECT id FROM item WHERE';
agree("a guard: $_", qr/\A(?!.*ERROR)/s, thrice($_))
    for "$get id = 1 AND kind = NULL::int AND 10 / zero > 1",
    "$get id = 1 AND 10 / zero > 1 AND zero <> 1 + 1 + 1 - 3",
    "$get id = 1 AND (10 / zero > 1 AND kind = 7 OR 20 / zero > 1 AND kind = 7)",
    "$get CASE WHEN 1 = 1 THEN false ELSE kind > 0 END AND id = 1 / 0",
    'INSERT INTO item VALUES (1) ON CONFLICT (id) DO UPDATE SET kind = 2 WHERE 10 / item.zero > 1 AND 1 = NULL::int';
agree('a null where a value was', qr/\A(?!.*ERROR)/s, <<~'SQL');
    SELECT id FROM item WHERE id = 1 AND (10 / zero > 1 OR zero = 1) AND kind = 7::int;
    SELECT id FROM item WHERE id = 1 AND (10 / zero > 1 OR zero = 1) AND kind = 8::int;
    SELECT id FROM item WHERE id = 1 AND (10 / zero > 1 OR zero = 1) AND kind = NULL::int
    SQL
agree('a condition with an effect', qr/^1$/m, 'CREATE SEQUENCE tick;'
        . thrice(q{UPDATE item SET kind = 1 WHERE id = 1 AND kind = NULL::int AND nextval('tick') > 0})
        . q{SELECT nextval('tick')});
agree('an operand that the planner works out', qr/(invalid input syntax.*){3}/s,
    q{SET my.kind = 1;} . thrice("$get id = 0 AND kind = current_setting('my.kind')::int")
        . q{SET my.kind = none;} . thrice("$get id = 0 AND kind = current_setting('my.kind')::int"));

agree('the length in a cast', qr/^character varying[(]6[)],numeric[(]10,2[)],bit[(]4[)],numeric[(]5,1[)]\[\]$/m, <<~"SQL");
    @{[ thrice(<<~'CASTS') ]}
        DROP TABLE IF EXISTS pg_temp.lengths;
        CREATE TEMP TABLE lengths AS
        SELECT kind::varchar(6) a, (kind * 1.19)::numeric(10, 2) b, kind::bit(4) c, ARRAY[kind]::int[]::numeric(5, 1)[] d
        FROM item WHERE id = 1 LIMIT 1
        CASTS
    SELECT string_agg(format_type(atttypid, atttypmod), ',' ORDER BY attnum)
    FROM pg_attribute WHERE attrelid = 'lengths'::regclass AND attnum > 0
    SQL
agree('defaults', qr/^'dog':2 'run':1\|\\x41\n.*^'dogs':2 'running':1\|A$/ms, <<~"SQL");
    CREATE TEXT SEARCH CONFIGURATION words (COPY = english);
    CREATE TABLE page (id int, words tsvector DEFAULT to_tsvector('words', 'running dogs'),
                       letter text DEFAULT '\\x41'::bytea::text);
    @{[ thrice('INSERT INTO page (id) VALUES (1) RETURNING words, letter') ]}
    ALTER TEXT SEARCH CONFIGURATION words ALTER MAPPING FOR asciiword WITH simple; SET bytea_output = escape;
    INSERT INTO page (id) VALUES (1) RETURNING words, letter
    SQL
agree('policies', qr/^1\nSET\z/m, <<~"SQL");
    BEGIN; ALTER TABLE item ENABLE ROW LEVEL SECURITY;
    CREATE POLICY some_rows ON item USING (kind < length('\\x41'::bytea::text));
    SET ROLE clerk; @{[ thrice("$get id = 1") ]} SET bytea_output = escape; $get id = 1
    SQL

# Foreign keys

sql('CREATE ROLE keeper');
my $keys = <<~'SQL';
    BEGIN;
    CREATE SCHEMA vault; CREATE TABLE vault.parent (id int PRIMARY KEY); INSERT INTO vault.parent VALUES (1);
    CREATE TABLE child (parent int REFERENCES vault.parent DEFERRABLE);
    ALTER TABLE vault.parent OWNER TO keeper; GRANT USAGE ON SCHEMA vault TO keeper;
    INSERT INTO child VALUES (1); INSERT INTO child VALUES (1);
    SQL
my %obstacles = (
    'REVOKE USAGE ON SCHEMA vault FROM keeper'       => qr/permission denied for schema vault/,
    'REVOKE USAGE ON SCHEMA pg_catalog FROM PUBLIC'  => qr/permission denied for schema pg_catalog/,
    'REVOKE EXECUTE ON FUNCTION int4eq FROM PUBLIC'  => qr/permission denied for function int4eq/,
    'REVOKE UPDATE ON vault.parent FROM keeper'      => qr/permission denied for table parent/,
);
agree("a key's check after $_", $obstacles{$_}, "$keys $_; INSERT INTO child VALUES (1)") for sort keys %obstacles;
agree('a deferred check in a read-only transaction', qr/read-only transaction/,
    "$keys SET CONSTRAINTS ALL DEFERRED; INSERT INTO child VALUES (1); SET TRANSACTION READ ONLY; COMMIT");

$node->stop;
done_testing();
