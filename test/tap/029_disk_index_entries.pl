# An entry of an on-disk index never leads to a row that has since taken its slot.
#
# Each generation of rows has keys of its own. After a generation has gone, in whichever way, a new
# one is inserted, and every index is asked for the keys of every generation.

use strict;
use warnings;

use MmrelTest qw(answers_match crash has_extensions on_both start_node twins_match);
use Test::More;

my $node = start_node(
    'entries',
    settings => [
        'autovacuum = off', 'max_prepared_transactions = 2', 'allow_in_place_tablespaces = on'
    ]);
sub sql { return $node->safe_psql('postgres', shift) }

# An index, and a condition for the generation g.
my %INDEXES = (
    gin => [ 'gin (tags)', 'tags @> ARRAY[g]' ],
    gist => [ 'gist (spot)', 'spot <@ box(point(g, 0), point(g, 1e9))' ],
    spgist => [ 'spgist (span)', 'span @> g' ],
    brin => [ 'brin (day) WITH (pages_per_range = 1)', 'day = g' ],
);
if (has_extensions($node, qw(bloom btree_gist pg_trgm))) {
    $INDEXES{bloom} = [ 'bloom (code)', 'code = g' ];
    $INDEXES{btree_gist} = [ 'gist (size)', 'size = g' ];
    $INDEXES{trigram} = [ 'gin (word gin_trgm_ops)', q{word LIKE '%w' || g || 'w%'} ];
}
my @NAMES = sort keys %INDEXES;

sql(<<~'SQL');
    CREATE TABLESPACE elsewhere LOCATION '';
    CREATE FUNCTION generation(g int, size int)
    RETURNS TABLE (id int, tags int[], spot point, span int4range, day int, code int, size int,
                   word text)
    LANGUAGE sql AS $$
      SELECT g * 10000 + i, ARRAY[g], point(g, i), int4range(g, g + 1), g, g, g, 'w' || g || 'w'
      FROM generate_series(1, size) i
    $$
    SQL

my $generations = 0;

sub add {
    my ($table) = @_;
    $generations++;
    return "INSERT INTO $table SELECT * FROM public.generation($generations, 500);";
}

sub create {
    my ($table, $persistence) = @_;
    my @indexes = map {"CREATE INDEX ${table}_$_ ON $table USING $INDEXES{$_}[0];"} @NAMES;
    s/gin_trgm_ops/public.gin_trgm_ops/ for @indexes;
    return <<~"SQL" . add($table);
        CREATE $persistence TABLE $table AS SELECT * FROM public.generation(0, 0);
        @indexes
        SQL
}

sub lookups {
    my ($table) = @_;
    my @sums = map {"(SELECT (count(*), sum(id)) FROM $table WHERE $INDEXES{$_}[1])"} @NAMES;
    return 'SET enable_seqscan = off;' . sprintf 'SELECT %s FROM generate_series(1, %d) g;',
        join(', ', @sums), $generations;
}

# VACUUM lets the slots go that the first of these inserts has to avoid.
sub refill {
    my ($table) = @_;
    return join q{}, add($table), lookups($table), "VACUUM $table;", add($table), lookups($table);
}

sql(on_both(create('item', q{}) . create('cache', 'UNLOGGED')));
my $explain = lookups('item') =~ s/SELECT/EXPLAIN SELECT/r;
my $plan = sql("SET search_path = in_memory, public; $explain");
like($plan, qr/item_$_\b/, "the lookups use the $_ index") for @NAMES;

# Each leaves entries of rows that are deleted, moved or rolled back.
sub litter {
    my ($table) = @_;
    return <<~"SQL";
        DELETE FROM $table WHERE id % 3 <> 0;
        UPDATE $table SET code = 0, day = 0, tags = '{0}' WHERE id % 30 = 0;
        BEGIN; @{[ add($table) ]} ROLLBACK;
        SQL
}

answers_match($node, litter($_) . refill($_), "$_: dead rows") for qw(item cache);
answers_match($node, create('scratch', 'TEMP') . litter('scratch') . refill('scratch'),
    'a temporary table');

# On heap too, SP-GiST remembers pages that such a commit has cut off.
my $fleeting = <<~'SQL';
    CREATE TEMP TABLE fleeting (LIKE item INCLUDING INDEXES) ON COMMIT DELETE ROWS;
    DROP INDEX fleeting_span_idx;
    SQL
$fleeting .= 'BEGIN;' . add('fleeting') . lookups('fleeting') . "$_;" for qw(COMMIT ROLLBACK COMMIT);
answers_match($node, $fleeting, 'one that each commit empties');

my %stops = ('a clean restart' => sub { $node->restart }, 'a crash' => sub { crash($node) });
for my $stop (sort keys %stops) {
    sql(on_both(litter('item') . litter('cache')));

    # The heap twin's commit flushes the entries. The table's own log never gets these rows.
    my $session = $node->background_psql('postgres');
    $session->query_safe('BEGIN;' . on_both(add('item') . add('cache')));
    sql('CHECKPOINT');
    $stops{$stop}->();
    $session->{run}->kill_kill;
    answers_match($node, refill($_), "$_ after $stop") for qw(item cache);
}

# The recovered table knows nothing of rows that a checkpoint has left out of its images.
sql(on_both('DELETE FROM item') . q{SELECT mmrel.checkpoint('in_memory.item')});
$node->restart;
sql(on_both(add('item')));
crash($node);
answers_match($node, refill('item'), 'an emptied table after two restarts');

my $prepared = on_both(add('item') . 'DELETE FROM item WHERE id % 2 = 0');
sql("BEGIN; $prepared PREPARE TRANSACTION 'p'");
crash($node);
answers_match($node, refill('item'), 'beside a prepared transaction');
sql(q{ROLLBACK PREPARED 'p'});
answers_match($node, refill('item'), 'and after its rollback');

# The dead rows are ripe for a sweep while the indexes that name them are out of sight.
my $drop = 'DROP INDEX ' . join ', ', map {"item_$_"} @NAMES;
for my $hide ($drop, 'REINDEX TABLE item', 'ALTER TABLE item DROP tags, DROP spot, DROP span') {
    my $write = 'INSERT INTO item (id) SELECT generate_series(1, 5000);';
    my $name = substr $hide, 0, 16;
    answers_match($node, litter('item') . "BEGIN; $hide; $write ROLLBACK;" . refill('item'),
        "$name, rolled back");
    my $partly = "BEGIN; SAVEPOINT s; $hide; $write ROLLBACK TO s;" . add('item') . 'COMMIT;';
    answers_match($node, litter('item') . $partly . refill('item'), "$name, to a savepoint");
}

# The heap twin sits this out: its indexes would keep entries for the discarded file.
my $undone = 'ALTER TABLE in_memory.item SET TABLESPACE elsewhere;' . add('in_memory.item');
sql("BEGIN; $undone ROLLBACK");
answers_match($node, refill('item'), 'SET TABLESPACE, rolled back');
answers_match($node, litter('item') . 'ALTER TABLE item SET TABLESPACE elsewhere;' . refill('item'),
    'SET TABLESPACE');
answers_match($node, litter('item') . 'VACUUM (INDEX_CLEANUP off) item;' . refill('item'),
    'INDEX_CLEANUP off');

if ($INDEXES{btree_gist}) {
    sql(on_both(<<~'SQL'));
        CREATE TABLE booking (room int, stay int4range,
                              EXCLUDE USING gist (room WITH =, stay WITH &&));
        INSERT INTO booking SELECT i, '[0,10)' FROM generate_series(1, 2000) i;
        DELETE FROM booking WHERE room % 2 = 0
        SQL
    crash($node);
    answers_match($node, <<~'SQL', 'an exclusion constraint after a crash');
        INSERT INTO booking SELECT -i, '[0,10)' FROM generate_series(1, 2000) i;
        INSERT INTO booking SELECT i, '[5,15)' FROM generate_series(1, 2000) i
          ON CONFLICT DO NOTHING RETURNING room;
        SQL
}

# A copy of a database starts from the files, as after a restart.
sql(on_both(litter('item')));
$node->safe_psql('template1', 'CREATE DATABASE copied TEMPLATE postgres');
my $refill = refill('item');
my @answers = map { $node->safe_psql('copied', "SET search_path = $_, public; $refill") }
    qw(in_memory on_heap);
is($answers[0], $answers[1], 'a copied database');
twins_match($node, 'all tables');

$node->stop;
done_testing();
