# A table file that was written in format version 1 can be read, changed and recovered.
#
# data/format_version_1.gz is the file of an mmrel table that went through @HISTORY, with the LSNs
# of its pages set to zero. Here the heap twin goes through the same history under the same xids, so
# the commit log says about the file's unsorted batches what it said where they were written.

use strict;
use warnings;

use Carp qw(croak);
use FindBin;
use IO::Uncompress::Gunzip qw(gunzip $GunzipError);
use MmrelTest qw(crash on_both recovery_figure start_node twins_match without_checksums);
use Test::More;

my $FIRST_XID = 2000;
my $CREATE = 'CREATE TABLE item (id int PRIMARY KEY, n bigint, tag uuid, note text)';
my $WIDEN = q{ALTER TABLE item ADD extra text DEFAULT 'by default'};

# One transaction each.
my @HISTORY = (

    # These are in images.
    <<~'SQL',
        INSERT INTO item SELECT i, nullif(i % 7, 0), lpad(to_hex(i), 32, '0')::uuid,
                                nullif(repeat('n', i % 20), '')
        FROM generate_series(1, 900) i
        SQL
    q{UPDATE item SET note = repeat('in an image ', 250) WHERE id IN (1, 2, 3)},
    'DELETE FROM item WHERE id % 50 = 0',

    # These are in bins.
    q{UPDATE item SET n = -id, note = 'binned' WHERE id % 90 = 11},
    q{UPDATE item SET note = repeat('in a bin ', 300) WHERE id IN (4, 5)},
    'UPDATE item SET id = id + 1000 WHERE id IN (2, 4, 700)',
    'DELETE FROM item WHERE id IN (6, 701); ROLLBACK',
    q{DELETE FROM item WHERE id IN (7, 702); INSERT INTO item VALUES (0, 0, NULL, 'binned')},

    # These are in the log.
    'UPDATE item SET n = NULL, tag = NULL WHERE id % 90 = 11 OR id = 1',
    q{UPDATE item SET note = repeat('in the log ', 1500) WHERE id = 8},
    'UPDATE item SET id = id + 2000 WHERE id IN (3, 5, 8, 703)',
    q{INSERT INTO item SELECT -i, i, NULL, repeat('undone ', 1000) FROM generate_series(1, 12) i;
      ROLLBACK},
    'DELETE FROM item WHERE id IN (9, 704, 1002)',
    $WIDEN,
    q{UPDATE item SET extra = 'set' WHERE id IN (1, 10, 705)},
    q{INSERT INTO item VALUES (5000, 1, NULL, 'wide', NULL), (5001, 2, NULL, 'wide', 'given')},
);

my $node = start_node(
    'version_1',
    extra => [ without_checksums() ],
    settings => [ 'autovacuum = off', 'mmrel.recovery_processor = off' ]);
sub sql { return $node->safe_psql('postgres', shift) }

# Each database gets a copy of the file, and meets it in another way.
my %first_use = (
    read => 'SELECT FROM item',
    changed => q{UPDATE item SET n = 1, note = note || '!' WHERE id % 4 = 1},
    sorted => 'VACUUM (FREEZE) item',
    rewritten => 'VACUUM FULL item',
);

sql(on_both($CREATE) . "SET search_path = in_memory; $WIDEN");
sql("DO 'BEGIN WHILE txid_current() < $FIRST_XID - 1 LOOP COMMIT; END LOOP; END'");
sql(join q{}, 'SET search_path = on_heap;', map {"BEGIN; $_; COMMIT;"} @HISTORY);
is(sql('SELECT txid_current()'), $FIRST_XID + @HISTORY, 'the history has the xids of the file');

gunzip("$FindBin::RealBin/data/format_version_1.gz", \my $contents) or croak $GunzipError;
is(unpack('x28 S', $contents), 1, 'the file is of version 1');

my @databases = sort keys %first_use;
$node->safe_psql('template1', "CREATE DATABASE $_ TEMPLATE postgres") for @databases;
my @paths = map { $node->safe_psql($_, q{SELECT pg_relation_filepath('in_memory.item')}) }
    'postgres', @databases;
$node->stop;
for my $path (@paths) {
    open my $file, '>:raw', $node->data_dir . "/$path" or croak "$path: $!";
    print {$file} $contents or croak "$path: $!";
    close $file or croak "$path: $!";
}
$node->start;

sql('SELECT FROM in_memory.item LIMIT 1');
is(recovery_figure($node, 'item', 'image_bytes > 0, bin_bytes > 0, log_bytes > 0'),
    't|t|t', 'it has images, bins and a log');

for my $use (@databases) {
    $node->safe_psql($use, on_both($first_use{$use}));
    twins_match($node, $use, $use);
}

# The moves take large values along that lie in an old image, an old bin and the old log.
$node->safe_psql($_, on_both(<<~'SQL')) for @databases;
    UPDATE item SET id = id + 10000 WHERE length(note) > 2000 OR id % 100 = 21;
    UPDATE item SET n = id, extra = 'later' WHERE id % 10 = 2;
    DELETE FROM item WHERE id % 10 = 4;
    INSERT INTO item SELECT i, i, NULL, repeat('new', i % 900) FROM generate_series(6000, 6900, 50) i
    SQL
crash($node);
twins_match($node, "$_, changed and recovered", $_) for @databases;

$node->safe_psql($_, q{SELECT mmrel.checkpoint('in_memory.item')}) for @databases;
crash($node);
twins_match($node, "$_, with new images", $_) for @databases;

$node->stop;
done_testing();
