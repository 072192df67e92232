# Work that mmrel does later than heap would, or for longer: pruning, locks and index builds.

use strict;
use warnings;

use MmrelTest qw(crash memory_used on_both start_node stay_on_one_cpu);
use Test::More;

stay_on_one_cpu();
my $node = start_node('late', settings => ['autovacuum = off']);
sub sql { return $node->safe_psql('postgres', shift) }

my $reader = $node->background_psql('postgres');
sql(on_both(<<~'SQL'));
    CREATE TABLE item (id int PRIMARY KEY, n int, code varchar(10) UNIQUE);
    INSERT INTO item SELECT i, 1, i FROM generate_series(1, 5000) i
    SQL

# The rewrite is long enough to prune its own target.
for my $rewrite ('VACUUM FULL item', 'CLUSTER item USING item_pkey') {
    my $totals = on_both('SELECT count(*), sum(n) FROM item');
    my $before = sql($totals);
    $reader->query_safe('BEGIN ISOLATION LEVEL REPEATABLE READ; SELECT 1');
    sql(on_both("UPDATE item SET n = n + 1; DELETE FROM item WHERE id % 7 = n; $rewrite"));
    is($reader->query_safe($totals), $before, "an old snapshot after $rewrite");
    $reader->query_safe('COMMIT');
}

$reader->query_safe('BEGIN; SELECT pg_current_xact_id()');
sql(<<~'SQL');
    DO $$ BEGIN
      FOR i IN 1 .. 2000 LOOP
        PERFORM FROM in_memory.item WHERE id = 1 FOR KEY SHARE;
        COMMIT;
      END LOOP;
    END $$
    SQL
my $undo = q{SELECT undo_bytes FROM mmrel.table_usage('in_memory.item')};
my $locks = sql("VACUUM in_memory.item; $undo") / 32;
cmp_ok($locks, '<', 50, 'finished locks do not pile up while the horizon is held');
$reader->query_safe('COMMIT');

sql(on_both('ALTER TABLE item ADD extra int UNIQUE'));
$reader->query_safe('BEGIN;' . on_both('SELECT FROM item WHERE id = 1 FOR KEY SHARE'));
is(sql(q{SET lock_timeout = '5s';} . on_both('UPDATE item SET n = 0 WHERE id = 1 RETURNING n')),
    "0\n0", 'KEY SHARE lets a row change that is older than a unique column');
$reader->query_safe('COMMIT');
$reader->quit;

my $at_rest = memory_used($node);
sql(<<~'SQL') for 1 .. 10;
    BEGIN;
    ALTER TABLE in_memory.item ALTER code TYPE varchar(20);
    INSERT INTO in_memory.item VALUES (0);
    ROLLBACK
    SQL
cmp_ok(memory_used($node), '<', $at_rest + 300_000, 'an index that ALTER TYPE kept is freed at abort');

sql(<<~'SQL');
    CREATE FUNCTION public.fold(text) RETURNS text IMMUTABLE LANGUAGE sql RETURN lower($1);
    CREATE FUNCTION public.key_of(text) RETURNS text IMMUTABLE LANGUAGE plpgsql
      AS 'BEGIN RETURN fold($1); END';
    CREATE TABLE public.word (spelling text) USING mmrel;
    CREATE INDEX ON public.word (public.key_of(spelling));
    INSERT INTO public.word VALUES ('Abc');
    CREATE SCHEMA other;
    CREATE FUNCTION other.fold(text) RETURNS text IMMUTABLE LANGUAGE sql RETURN 'wrong';
    SQL
crash($node);
is(sql(<<~'SQL'), 'Abc', 'an index is loaded with a search path that its first user cannot choose');
    SET search_path = other; SET enable_seqscan = off;
    SELECT spelling FROM public.word WHERE public.key_of(spelling) = 'abc'
    SQL

$node->stop;
done_testing();
