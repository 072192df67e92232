# A file that mmrel cannot read gives an error, harms no other table, and can be dropped.

use strict;
use warnings;

use Carp qw(croak);
use MmrelTest qw(fails_with on_both overwrite start_node twins_match);
use PostgreSQL::Test::Cluster;
use Test::More;

my $PAGE = 8192;

# The server's page header is followed by mmrel's: magic, version, kind, file id, generation, next.
my ($MAGIC, $VERSION, $FILE_ID, $NEXT, $CONTENTS) = (24, 28, 32, 44, 48);

# With checksums the server would catch all this first. They are the default from version 18 on.
my $checksums_by_default = PostgreSQL::Test::Cluster->new('probe')->pg_version >= 18;
my $node = start_node(
    'damage',
    extra => [ $checksums_by_default ? '--no-data-checksums' : () ],
    settings => ['autovacuum = off']);

my %damage = (
    future_version => [ '0A000', sub { overwrite(shift, $VERSION, pack 'S', 999) } ],
    root_magic => [ 'XX001', sub { overwrite(shift, $MAGIC, 'junk') } ],
    root_contents => [ 'XX001', sub { overwrite(shift, $CONTENTS, "\x7f" x 88) } ],
    server_header => [ 'XX001', sub { overwrite(shift, 3 * $PAGE, "\xff" x $MAGIC) } ],
    zeroed_page => [ 'XX001', sub { overwrite(shift, 3 * $PAGE, "\0" x $PAGE) } ],
    foreign_page => [ 'XX001', sub { overwrite(shift, 3 * $PAGE + $FILE_ID, 'stranger') } ],
    circular_log => [ 'XX001', sub { overwrite(shift, 3 * $PAGE + $NEXT, pack 'L', 2) } ],
    garbled_records => [ 'XX001', sub { overwrite(shift, 3 * $PAGE + $CONTENTS, "\xff" x 4000) } ],
    cut_short => [ 'XX001', sub { truncate shift, 3 * $PAGE or croak "truncate: $!" } ],
);

my $rows = 'SELECT i, md5(i::text) FROM generate_series(1, 3000) i';
$node->safe_psql(
    'postgres',
    on_both("CREATE TABLE sound (id int PRIMARY KEY, note text); INSERT INTO sound $rows"));
my %file;
for my $table (sort keys %damage) {
    $file{$table} = $node->data_dir . q{/} . $node->safe_psql('postgres', <<~"SQL");
        CREATE TABLE $table (id int PRIMARY KEY, note text) USING mmrel;
        INSERT INTO $table $rows;
        SELECT pg_relation_filepath('$table');
        SQL
}
$node->stop;
$damage{$_}[1]->($file{$_}) for keys %damage;
$node->start;

for my $table (sort keys %damage) {
    my $state = $damage{$table}[0];

    # No attempt may leave a half-loaded table for the next one to find.
    fails_with($node, $_, qr/$state/, $_)
        for "SELECT count(*) FROM $table", "SELECT * FROM $table WHERE id = 1",
        "INSERT INTO $table VALUES (0)", "SELECT mmrel.verify('$table')";
}

is(
    $node->safe_psql('postgres', 'SELECT count(*) FROM mmrel.tables'),
    1 + keys %damage, 'mmrel.tables still lists them');
is(
    $node->safe_psql(
        'postgres', 'TRUNCATE zeroed_page; INSERT INTO zeroed_page VALUES (7) RETURNING id'),
    7,
    'TRUNCATE gives a damaged table a fresh start');
is($node->psql('postgres', "DROP TABLE $_"), 0, "$_ can be dropped") for sort keys %damage;
twins_match($node, 'the sound table');

$node->stop;
done_testing();
