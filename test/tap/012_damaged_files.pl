# A file that mmrel cannot read gives an error, harms no other table, and can be dropped.

use strict;
use warnings;

use Carp qw(croak);
use MmrelTest qw(
    change_settings fails_with on_both overwrite processor_pid start_node twins_match
    without_checksums
);
use PostgreSQL::Test::Utils qw(slurp_file);
use Test::More;

my $PAGE = 8192;

# The server's page header is followed by mmrel's: magic, version, kind, file id, generation, next.
my ($MAGIC, $VERSION, $KIND, $FILE_ID, $NEXT, $CONTENTS) = (24, 28, 30, 32, 44, 48);
my %KINDS = (directory => 3, bin => 4, image => 5);

# With checksums the server would catch all this first.
my $node = start_node(
    'damage',
    extra => [ without_checksums() ],
    settings => [ 'autovacuum = off', 'mmrel.recovery_processor = off' ]);

# Nothing sorts these tables, so every page after the root belongs to the log.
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

# These have images and bins. Each way to spoil a file returns the pages that an error may name.
sub spoil_pages {
    my ($path, $kind, $offset, $bytes) = @_;
    my $contents = slurp_file($path);
    my @pages = grep { unpack('S', substr $contents, $_ * $PAGE + $KIND, 2) == $KINDS{$kind} }
        0 .. length($contents) / $PAGE - 1;
    overwrite($path, $_ * $PAGE + $offset, $bytes) for @pages;
    return @pages;
}

sub cut_in_half {
    my ($path) = @_;
    my $pages = (-s $path) / $PAGE;
    truncate $path, int($pages / 2) * $PAGE or croak "truncate: $!";
    return int($pages / 2) .. $pages - 1;
}

my %sorted = (cut_images => \&cut_in_half);
for my $kind (keys %KINDS) {
    $sorted{"zeroed_$kind"} = sub { spoil_pages(shift, $kind, 0, "\0" x $PAGE) };
    $sorted{"foreign_$kind"} = sub { spoil_pages(shift, $kind, $FILE_ID, 'stranger') };
    $sorted{"garbled_$kind"} = sub { spoil_pages(shift, $kind, $CONTENTS, "\xff" x 40) };
}

# Without a change before the table checkpoint, the images stay in the log's first pages.
sub spoil_first_page {
    my ($path, $offset, $bytes) = @_;
    overwrite($path, $PAGE + $offset, $bytes);
    return 1;
}
$sorted{foreign_adopted} = sub { spoil_first_page(shift, $FILE_ID,  'stranger') };
$sorted{garbled_adopted} = sub { spoil_first_page(shift, $CONTENTS, "\xff" x 40) };

for my $table (sort keys %sorted) {
    my $change = $table =~ /adopted/ ? q{} : "UPDATE $table SET note = note WHERE id % 100 = 1";
    $file{$table} = $node->data_dir . q{/} . $node->safe_psql('postgres', <<~"SQL");
        CREATE TABLE $table (id int PRIMARY KEY, note text) USING mmrel;
        INSERT INTO $table $rows;
        $change;
        SELECT FROM mmrel.checkpoint('$table');
        UPDATE $table SET note = 'changed' WHERE id % 100 = 0;
        VACUUM (TRUNCATE off) $table;
        SELECT pg_relation_filepath('$table');
        SQL
}

$node->stop;
$damage{$_}[1]->($file{$_}) for keys %damage;
my %pages = map { $_ => join q{|}, $sorted{$_}->($file{$_}) } keys %sorted;
$node->start;

for my $table (sort keys %damage) {
    my $state = $damage{$table}[0];

    # No attempt may leave a half-loaded table for the next one to find.
    fails_with($node, $_, qr/$state/, $_)
        for "SELECT count(*) FROM $table", "SELECT * FROM $table WHERE id = 1",
        "INSERT INTO $table VALUES (0)", "SELECT mmrel.verify('$table')";
}

for my $table (sort keys %sorted) {
    my $error = qr/XX001: mmrel table "$table" is damaged in page (?:$pages{$table}) /;
    fails_with($node, $_, $error, $_)
        for "SELECT count(*) FROM $table", "SELECT * FROM $table WHERE id = 1",
        "SELECT mmrel.verify('$table')";
}

my $processor = processor_pid($node);
change_settings($node, recovery_processor => 'on');
ok(
    $node->poll_query_until(
        'postgres', q{SELECT loaded FROM mmrel.table_usage('in_memory.sound')}),
    'the recovery processor loads the sound table');

is(
    $node->safe_psql('postgres', 'SELECT count(*) FROM mmrel.tables'),
    1 + keys %file, 'mmrel.tables still lists the others');
is(
    $node->safe_psql(
        'postgres', 'TRUNCATE zeroed_page; INSERT INTO zeroed_page VALUES (7) RETURNING id'),
    7,
    'TRUNCATE gives a damaged table a fresh start');
is($node->psql('postgres', "DROP TABLE $_"), 0, "$_ can be dropped") for sort keys %file;
is(processor_pid($node), $processor, 'the recovery processor has outlived the errors');
twins_match($node, 'the sound table');

$node->stop;
done_testing();
