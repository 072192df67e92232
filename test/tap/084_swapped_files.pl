# No transaction leaves a relation with a file of another access method, and a table that has one
# all the same gets its rows back.

use strict;
use warnings;

use Carp       qw(croak);
use File::Copy qw(copy);
use MmrelTest  qw(crash fails_with start_node);
use Test::More;

my $node = start_node('swaps', settings => [ 'autovacuum = off', 'max_prepared_transactions = 1' ]);
sub sql { return $node->safe_psql('postgres', shift) }

sub create {
    my ($name, $method, $rows, $kind) = @_;
    $kind //= q{};
    return <<~"SQL";
        CREATE $kind TABLE $name (id int PRIMARY KEY, n int) USING $method;
        CREATE INDEX ${name}_hash ON $name USING hash (n);
        CREATE INDEX ${name}_brin ON $name USING brin (n);
        INSERT INTO $name SELECT i, i FROM generate_series(1, $rows) i;
        SQL
}

sub swap {
    my ($one, $other) = @_;
    return <<~"SQL";
        UPDATE pg_class a SET relfilenode = b.relfilenode FROM pg_class b
        WHERE (a.oid, b.oid) IN (('$one'::regclass, '$other'::regclass), ('$other'::regclass, '$one'::regclass));
        SQL
}

sub set_method {
    my ($relation, $method) = @_;
    return "UPDATE pg_class SET relam = (SELECT oid FROM pg_am WHERE amname = '$method') "
        . "WHERE oid = '$relation'::regclass;";
}

sub give_file {
    my ($to, $from) = @_;
    return "UPDATE pg_class SET relfilenode = pg_relation_filenode('$from') "
        . "WHERE oid = '$to'::regclass;";
}

sub contents {
    my ($table) = @_;
    return sql(<<~"SQL");
        SET enable_seqscan = off;
        SELECT count(*), (SELECT n FROM $table WHERE id = 7), (SELECT id FROM $table WHERE n = 7) FROM $table
        SQL
}

sql(      create('m', 'mmrel', 1000)
        . create('m2',    'mmrel', 500)
        . create('h',     'heap',  2000)
        . create('h2',    'heap',  200)
        . create('empty', 'heap',  0)
        . create('saved', 'mmrel', 1000)
        . q{SELECT mmrel.checkpoint('saved')});

my $REFUSED = qr/55000: relation "\w+" cannot be left with a file of another access method/;
my %changes = (
    'swapped tables'                => swap('m', 'h'),
    'an empty heap file'            => give_file('m',      'empty'),
    'an mmrel file under heap'      => give_file('h',      'm'),
    'a btree file under a ttree'    => give_file('m_pkey', 'h_pkey'),
    'a hash file under an mmhash'   => give_file('m_hash', 'h_hash'),
    'a ttree file under a btree'    => give_file('h_pkey', 'm_pkey'),
    'a saved order under a btree'   => give_file('h_pkey', 'saved_pkey'),
    'a saved order under a table'   => give_file('m',      'saved_pkey'),
    'heap renamed mmrel'            => set_method('h',      'mmrel'),
    'mmrel renamed heap'            => set_method('m',      'heap'),
    'a btree renamed ttree'         => set_method('h_pkey', 'ttree'),
    'a ttree renamed btree'         => set_method('m_pkey', 'btree'),
    'a swap in an open savepoint'   => 'SAVEPOINT s;' . swap('m', 'h'),
    'a swap, and then other DDL'    => swap('m', 'h') . 'GRANT SELECT ON m, h TO PUBLIC;',
    'a swap with a transient table' => create('copy', 'heap', 10) . swap('m', 'copy') . 'DROP TABLE copy;',
    'a swap of two new tables'      => create('a', 'heap', 10) . create('b', 'mmrel', 10) . swap('a', 'b'),
    'a swap of unlogged tables'     => create('a', 'heap', 10, 'UNLOGGED')
        . create('b', 'mmrel', 10, 'UNLOGGED')
        . swap('a', 'b'));
for my $name (sort keys %changes) {
    fails_with($node, "BEGIN; $changes{$name} $_", $REFUSED, "$name: $_")
        for 'COMMIT', q{PREPARE TRANSACTION 'swap'};
}
fails_with($node, swap('m', 'h'), $REFUSED, 'a single statement');
fails_with($node, create('a', 'heap', 10, 'TEMP') . create('b', 'mmrel', 10, 'TEMP') . swap('a', 'b'),
    $REFUSED, 'temporary tables');
is(contents('m') . q{ } . contents('h'), '1000|7|7 2000|7|7', 'both tables are as they were');

sql('BEGIN; SAVEPOINT s;' . swap('m', 'h') . 'ROLLBACK TO s; COMMIT');
sql('BEGIN;' . swap('m', 'h') . swap('m', 'h') . 'COMMIT');
is(contents('m') . q{ } . contents('h'), '1000|7|7 2000|7|7', 'a swap may be taken back');

sub swap_with_second {
    my ($table) = @_;
    my @swaps = map { swap("$table$_", "${table}2$_") } q{}, qw(_pkey _hash _brin);
    return sql("BEGIN; @swaps COMMIT");
}
swap_with_second('m');
sql('UPDATE m2 SET id = -id, n = -n WHERE id = 7; INSERT INTO m2 VALUES (7, 7)');
swap_with_second('m');
is(contents('m'), '1001|7|7', 'indexes that get their files back have the rows added meanwhile');
sql('DELETE FROM m WHERE id < 0');

swap_with_second($_) for qw(m h);
is(contents('m') . q{ } . contents('h'), '500|7|7 200|7|7', 'files of one method can be swapped');
crash($node);
is(contents('m2') . q{ } . contents('h2'), '1000|7|7 2000|7|7', 'for good');

# What a swap left behind before it was refused.
sql(create('lost_m', 'mmrel', 10) . create('lost_h', 'heap', 10));
sql('CREATE UNIQUE INDEX ON lost_m USING hash (id, n)');
my @copies = map {
    [ map { $node->data_dir . q{/} . sql("SELECT pg_relation_filepath('$_')") } @{$_} ]
} map { ([ "h2$_", "lost_m$_" ], [ "m2$_", "lost_h$_" ]) } q{}, qw(_pkey _hash _brin);
$node->stop;
copy($_->[0], $_->[1]) or croak "copy: $!" for @copies;
$node->start;

my $advice = qr/XX001: mmrel table "lost_m" has the file of a heap table.*SET ACCESS METHOD heap/s;
fails_with($node, $_, $advice, "$_ names the cure")
    for 'TABLE lost_m', 'SELECT * FROM lost_m WHERE id = 1', 'INSERT INTO lost_m VALUES (0)';
sql('BEGIN; ALTER TABLE lost_m SET ACCESS METHOD heap; ROLLBACK');
fails_with($node, 'TABLE lost_m', $advice, 'which can be rolled back');

sql('ALTER TABLE lost_m SET ACCESS METHOD heap; ALTER TABLE lost_h SET ACCESS METHOD mmrel');
is(contents('lost_m'), '2000|7|7', 'the rows of a heap file come back');
is(contents('lost_h'), '1000|7|7', 'and those of an mmrel file');
sql('ALTER TABLE lost_m SET ACCESS METHOD mmrel; ALTER TABLE lost_h SET ACCESS METHOD heap');
sql("INSERT INTO $_ VALUES (0, 0)") for qw(lost_m lost_h);
crash($node);
is(contents('lost_m') . q{ } . contents('lost_h'), '2001|7|7 1001|7|7', 'the tables can be moved back');
fails_with($node, "INSERT INTO $_ VALUES (7)", qr/23505/, "$_ has its key") for qw(lost_m lost_h);
is(sql('SELECT bool_and(mmrel.verify(table_name)) FROM mmrel.tables'), 't', 'all is sound');

$node->stop;
done_testing();
