# Each statement runs again and again, with its first request for shared memory failing, then its
# second, and so on. It either works or fails with 53200. Either way, the table is then what heap's
# is, in memory and in its file, and dropping it gives back every byte.

use strict;
use warnings;

use MmrelLoad qw(replay start_standby);
use MmrelTest qw(on_both rows_match start_node);
use Test::More;

my @SETTINGS =
    ('autovacuum = off', 'mmrel.recovery_processor = off', 'client_min_messages = error');
my $node = start_node('failures', allows_streaming => 1, settings => \@SETTINGS);
$node->safe_psql('postgres', <<~'SQL');
    CREATE FUNCTION ration(granted bigint, refused bigint) RETURNS bigint
      AS 'mmrel', 'mmrel_ration_memory' LANGUAGE c STRICT;
    CREATE VIEW taken AS SELECT sum(bytes) FROM mmrel.memory_use WHERE kind <> 'free';
    CREATE VIEW seed AS
      SELECT i AS id, i % 3 AS kind, repeat('n', CASE i WHEN 7 THEN 40000 ELSE i % 200 END) AS note
      FROM generate_series(1, 400) i;
    CREATE FUNCTION digest(item regclass) RETURNS text LANGUAGE plpgsql AS $$
    DECLARE
      digest text;
    BEGIN
      EXECUTE format('SELECT count(*) || '' '' || sum(hashtext(t::text)) FROM %s t', item) INTO digest;
      RETURN digest;
    END $$;
    CREATE VIEW twins_agree AS
      SELECT digest('in_memory.item'::text::regclass) IS NOT DISTINCT FROM digest('on_heap.item'::text::regclass)
        AND (SELECT bool_and(mmrel.verify(table_name)) FROM mmrel.tables) IS NOT false;
    SQL

my $TABLE = <<~'SQL';
    CREATE TABLE item (id int PRIMARY KEY, kind int, note text);
    INSERT INTO item TABLE public.seed
    SQL
my $INDEXES = 'CREATE INDEX ON item USING hash (kind); CREATE INDEX ON item USING hash ((-id));'
    . 'CREATE INDEX ON item (left(note, 150)); CREATE INDEX ON item (kind) WHERE id > 200';
my $CHILD  = 'CREATE TABLE child (item int REFERENCES item); INSERT INTO child SELECT id FROM item';
my $UNLOAD = q{SELECT mmrel.unload(table_name) FROM mmrel.tables};
my $SAVE   = q{SELECT mmrel.checkpoint(table_name) FROM mmrel.tables};
my $GROW   = 'INSERT INTO item SELECT id + 400, kind, note FROM public.seed';
my $SOME   = 'WHERE id BETWEEN 5 AND 9';

# What comes first, and the statement that meets the failure.
my @CASES = (
    [ 'TRUNCATE item', "$GROW" ],
    [ $INDEXES,        $GROW ],
    [ q{},      'INSERT INTO item VALUES (1), (401) ON CONFLICT (id) DO UPDATE SET kind = 9' ],
    [ q{},      "UPDATE item SET note = note || repeat('u', 1500) $SOME" ],
    [ $INDEXES, "UPDATE item SET id = -id $SOME" ],
    [ q{},      "DELETE FROM item $SOME" ],
    [ q{},      "SELECT FROM item $SOME FOR UPDATE" ],
    [ q{},      'SELECT FROM item FOR SHARE' ],
    [ q{},      "SELECT FROM item $SOME FOR SHARE; UPDATE item SET kind = 0 $SOME" ],
    [
        "SET mmrel.short_path = off; $CHILD; ANALYZE child, item",
        'SELECT count(note) FROM child JOIN item ON id = item'
    ],
    [ q{},    $CHILD ],
    [ q{},    $INDEXES ],
    [ q{},    'CREATE INDEX ON item (id); CREATE UNIQUE INDEX ON item (kind, id)' ],
    [ q{},    'CREATE INDEX CONCURRENTLY ON item (kind)' ],
    [ q{},    "ALTER TABLE item ADD more int; UPDATE item SET more = 1 $SOME" ],
    [ q{},    'TRUNCATE item' ],
    [ $CHILD, 'VACUUM FULL item' ],
    [ "$INDEXES; DELETE FROM item WHERE id > 9", 'VACUUM item' ],
    [ 'ALTER TABLE item SET ACCESS METHOD heap', 'ALTER TABLE item SET ACCESS METHOD :method' ],
    [ "$SAVE; UPDATE item SET note = 'changed' $SOME", $SAVE ],
    [ "$INDEXES; $UNLOAD", 'SELECT mmrel.load(table_name) FROM mmrel.tables' ],
    [ "$UNLOAD; UPDATE item SET kind = 5 $SOME", $SAVE ],
    [ $UNLOAD,                                   "UPDATE item SET id = -id $SOME" ],
    [
        q{},
        "DECLARE c CURSOR FOR TABLE item; UPDATE item SET kind = 7 $SOME; DELETE FROM item WHERE id = 1; CLOSE c; ALTER TABLE item ALTER kind TYPE bigint"
    ],
    [ q{}, 'INSERT INTO item SELECT generate_series(401, 6000)' ],
    [ q{}, 'CREATE TEMP TABLE child AS TABLE item' ],
);

my $session = $node->background_psql('postgres', on_error_stop => 0);
my $at_rest = $session->query_safe('TABLE taken');

sub quietly { return "\\o /dev/null\n$_[0];\n\\o\n" }

# Returns how many requests failed, and what went wrong, if anything.
sub attempt {
    my ($preparation, $statement, $granted, $refused) = @_;

    # One message makes one transaction.
    my $whole = $statement =~ s/;/\\;/gr;
    my ($state, $failed) = split /\n/,
        $session->query(quietly(on_both("$TABLE; $preparation")) . <<~"SQL");
        \\set method mmrel
        SET search_path = in_memory; SET default_table_access_method = mmrel;
        SET mmrel.batch_cost_scale = 0.001; SET mmrel.enable_hash_join = off; SET mmrel.short_path = on;
        SELECT public.ration($granted, $refused) AS unused \\gset
        @{[ quietly($whole) ]}
        \\echo :SQLSTATE
        SELECT public.ration(0, 0);
        SQL
    return (0, "SQLSTATE $state: $session->{stderr}") if $state !~ /\A(?:00000|53200)\z/;
    $session->{stderr} = q{};

    my $on_heap = $state eq '00000' && $statement !~ /TEMP/ ? $whole : q{};
    my $checks  = $session->query(<<~"SQL");
        \\set method heap
        SET search_path = on_heap; SET default_table_access_method = heap;
        @{[ quietly($on_heap) ]}
        RESET ALL; DISCARD TEMP;
        TABLE twins_agree;
        @{[ quietly($UNLOAD) ]}
        TABLE twins_agree;
        @{[ on_both('DROP TABLE IF EXISTS child, item') ]}
        TABLE taken;
        SQL
    return ($failed,
        $checks eq "t\nt\n$at_rest" ? undef : "after $state: $checks $session->{stderr}");
}

# Early requests are each of another kind; later ones repeat.
sub next_granted { my ($granted) = @_; return $granted + 1 + int($granted / 24) }

my $ALL = 1_000_000;
for my $case (@CASES) {
    my ($failures, @faults) = (0);
    for my $refused (1, $ALL) {
        for (my $granted = 0; !@faults; $granted = next_granted($granted)) {
            my ($failed, $fault) = attempt(@{$case}, $granted, $refused);
            push @faults, "$refused refused after $granted: $fault" if $fault;
            last if !$failed;
            $failures++;
        }
    }
    ok($failures > 0 && !@faults, "$failures failures in: $case->[1]") or BAIL_OUT("@faults");
}
$session->quit;

# A standby that cannot follow a change gives up its copy of the table, and loads it again.
$node->safe_psql('postgres', on_both("$TABLE; CREATE INDEX ON item (left(note, 150))"));
my $standby = start_standby($node, 'standby', 'hot_standby_feedback = on');
my $reader  = $standby->background_psql('postgres', on_error_stop => 0);
my $READ    = 'SET enable_seqscan = off; SELECT count(*) FROM in_memory.item WHERE id > 0';
my $CHANGES = <<~'SQL';
    UPDATE item SET kind = kind + 1 WHERE id = 7;
    UPDATE item SET note = note || 'x' WHERE id = 8;
    INSERT INTO item SELECT max(id) + 1, 0, repeat('s', 20000) FROM item
    SQL

sub change { $node->safe_psql('postgres', shift); return replay($node, $standby) }
my $DIGESTS = q{SELECT digest('in_memory.item') = digest('on_heap.item')};
for my $work (qw(loads follows)) {
    my ($failures, @faults) = (0);
    for (my $granted = 0; !@faults; $granted = next_granted($granted)) {
        change('VACUUM FULL in_memory.item');
        $reader->query($READ) if $work eq 'follows';
        $reader->query("SELECT ration($granted, 1)");
        change(on_both($CHANGES)) if $work eq 'follows';
        my ($state) = $reader->query("$READ;\n\\echo :SQLSTATE") =~ /(\w+)\z/;
        last if !$reader->query('SELECT ration(0, 0)');
        $failures++;
        push @faults, "$state after $granted"
            if $state !~ /\A(?:00000|53200)\z/ || $reader->query($DIGESTS) ne 't';
    }
    ok($failures > 0 && !@faults, "$failures failures while a standby $work") or diag("@faults");
}
rows_match($standby, 'its indexes are whole');
$reader->quit;

$_->stop for $standby, $node;
done_testing();
