# Indexes of every kind are built, rebuilt and dropped CONCURRENTLY while rows change.

use strict;
use warnings;

use MmrelTest qw(on_both start_node twins_match);
use Test::More;

my $WRITERS = 2;

my $node = start_node('builds', settings => [ 'autovacuum = off', 'deadlock_timeout = 50ms' ]);
sub sql { return $node->safe_psql('postgres', shift) }

# A writer keeps to its own rows, and changes both twins in one transaction.
sql(on_both(<<~'SQL') . <<~"SQL");
    CREATE TABLE item (id int PRIMARY KEY, n int, tags int[], spot point, note text);
    INSERT INTO item SELECT i, i % 20, ARRAY[i % 20], point(i % 20, i), i % 20
    FROM generate_series(1, 3000) i
    SQL
    CREATE TABLE halt ();
    CREATE PROCEDURE keep_writing(writer int) LANGUAGE plpgsql AS \$\$
    DECLARE
      turn int := 0;
      own int[];
      twin text;
    BEGIN
      WHILE NOT EXISTS (TABLE public.halt) LOOP
        turn := turn + 1;
        own := ARRAY(SELECT abs(hashint4(turn * 8 + i) % 1500) * $WRITERS + writer
                     FROM generate_series(1, 8) i);
        FOREACH twin IN ARRAY '{on_heap, in_memory}'::text[] LOOP
          PERFORM set_config('search_path', twin, true);
          UPDATE item SET n = turn % 20 WHERE id = ANY (own[1:2]);
          UPDATE item SET tags = ARRAY[turn % 20], note = turn % 20 WHERE id = ANY (own[2:4]);
          UPDATE item SET spot = point(turn % 20, id) WHERE id = ANY (own[4:5]);
          DELETE FROM item WHERE id = own[6];
          INSERT INTO item SELECT i, i % 20, ARRAY[i % 20], point(i % 20, i), i % 20
          FROM unnest(own[7:8]) i ON CONFLICT (id) DO NOTHING;
        END LOOP;
        PERFORM pg_sleep(0.001);
        IF turn % 4 = 0 THEN ROLLBACK; ELSE COMMIT; END IF;
      END LOOP;
    END \$\$
    SQL

my @writers = map { $node->background_psql('postgres') } 1 .. $WRITERS;
$writers[$_]->query_until(qr/begun/, "\\echo begun\nCALL keep_writing($_);\n") for 0 .. $#writers;

# An index, and a condition for the key k.
my %INDEXES = (
    ttree => [ '(n)', 'n = k' ],
    expression => [ '(upper(note), id) WHERE n < 15', 'upper(note) = k::text AND n < 15' ],
    gin => [ 'USING gin (tags)', 'tags @> ARRAY[k]' ],
    gist => [ 'USING gist (spot)', 'spot <@ box(point(k, 0), point(k, 9999))' ],
    spgist => [ 'USING spgist (note)', 'note = k::text' ],
    brin => [ 'USING brin (n) WITH (pages_per_range = 1)', 'n = k' ],
    hash => [ 'USING hash (note)', 'note = k::text' ],
);

# One statement, so both twins are read under the same snapshot.
sub agrees {
    my ($name, $when) = @_;
    my ($expected, $found) =
        map {"(SELECT (count(*), sum(hashtext(t::text))) FROM $_.item t WHERE $INDEXES{$name}[1])"}
        qw(on_heap in_memory);
    my $query =
        "SELECT count(*) FROM generate_series(0, 19) k WHERE $expected IS DISTINCT FROM $found";
    local $Test::Builder::Level = $Test::Builder::Level + 1;
    return like(sql("SET enable_seqscan = off; EXPLAIN $query; $query"), qr/by_$name\b.*\n0\z/s,
        "$name: $when");
}

for my $name (sort keys %INDEXES) {
    sql("CREATE INDEX CONCURRENTLY by_$name ON in_memory.item $INDEXES{$name}[0]");
    agrees($name, 'built');
    sql("REINDEX INDEX CONCURRENTLY in_memory.by_$name; VACUUM in_memory.item");
    agrees($name, 'rebuilt');
    sql("REINDEX INDEX in_memory.by_$name");
    agrees($name, 'rebuilt under a lock');
    sql("DROP INDEX CONCURRENTLY in_memory.by_$name");
}

sql("CREATE INDEX CONCURRENTLY by_$_ ON in_memory.item $INDEXES{$_}[0]") for qw(gin gist ttree);
sql('REINDEX TABLE CONCURRENTLY in_memory.item; INSERT INTO halt DEFAULT VALUES');
is($_->query_safe('SELECT 1'), 1, 'a writer has met no error') for @writers;
$_->quit for @writers;
agrees($_, 'at the end') for qw(gin gist ttree);
twins_match($node, 'the table');

$node->stop;
done_testing();
