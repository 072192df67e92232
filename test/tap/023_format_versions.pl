# The files that each format version has written can be read, changed and recovered.
#
# data/format_version_N.gz is the file of an mmrel table that went through @HISTORY, with the LSNs
# of its pages set to zero, order_version_N.gz that of its primary key, and computed_version_N.gz that
# of its computed index. Here the heap twin goes through the same history under the same xids, so the
# commit log says about the file's unsorted batches what it said where they were written.
#
# With NEW_SAMPLES set to a folder, this first writes such files there for the current version.

use strict;
use warnings;

use Carp qw(croak);
use FindBin;
use IO::Compress::Gzip     qw(gzip);
use IO::Uncompress::Gunzip qw(gunzip $GunzipError);
use MmrelLoad              qw(replay start_standby);
use MmrelRaces             qw(session start_race_node stop_with_sessions);
use MmrelTest
    qw(answers_match crash fails_with on_both recovery_figure rows_match start_node twins_match
    without_checksums);
use PostgreSQL::Test::Utils qw(slurp_file);
use Test::More;

my $FIRST_XID = 2000;
my $KEY = q{('k' || id)::bytea::text};
my $CREATE    = <<~"SQL";
    CREATE TABLE item (id int PRIMARY KEY, n bigint, tag uuid, note text);
    CREATE INDEX computed ON item (($KEY)) WHERE id % 3 <> 1
    SQL
my $WIDEN     = q{ALTER TABLE item ADD extra text DEFAULT 'by default'};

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

my @INITDB  = without_checksums();
my %SAMPLES =
    (format => 'in_memory.item', order => 'in_memory.item_pkey', computed => 'in_memory.computed');
my %FIRST_VERSION = (format => 1, order => 2, computed => 3);

sub start_before_history {
    my ($start, $name, $statements) = @_;
    my $node = $start->(
        $name,
        allows_streaming => 1,
        extra            => \@INITDB,
        settings         => [ 'autovacuum = off', 'mmrel.recovery_processor = off' ]);
    $node->safe_psql('postgres', $statements);
    $node->safe_psql('postgres',
        "DO 'BEGIN WHILE txid_current() < $FIRST_XID - 1 LOOP COMMIT; END LOOP; END'");
    return $node;
}

sub path_of {
    my ($node, $database, $relation) = @_;
    return $node->data_dir . '/'
        . $node->safe_psql($database, "SELECT pg_relation_filepath('$relation')");
}

sub write_samples {
    my ($folder) = @_;
    my $node     = start_before_history(\&start_race_node, 'writer', on_both($CREATE));
    my @steps    = map {"BEGIN; $_; COMMIT;"} @HISTORY;

    # The first partition gets an image of its own, and the second keeps its adopted records.
    $steps[1] .= q{SELECT mmrel.checkpoint('item');};
    $steps[7] .= 'VACUUM item;';

    # One transaction overtakes another, which gives the log a second strand.
    my ($slow, $quick) = map { session($node) } 1 .. 2;
    $_->run('SET search_path = in_memory; RESET enable_seqscan; SET client_min_messages = error')
        for $slow, $quick;
    $slow->run("@steps[0 .. 10]");
    $slow->pause_at('batch-numbered', $steps[11]);
    $quick->run($steps[12]);
    $slow->resume;
    $slow->run($steps[13]);
    $quick->run($steps[14]);
    $slow->run("$steps[15] CHECKPOINT");
    for my $kind (keys %SAMPLES) {
        my $contents = slurp_file(path_of($node, 'postgres', $SAMPLES{$kind})) =~
            s/.{8}(.{8184})/\0\0\0\0\0\0\0\0$1/gsr;
        gzip(
            \$contents,
            "$folder/${kind}_version_" . unpack('x28 S', $contents) . '.gz',
            Minimal => 1
        ) or croak "cannot write to $folder";
    }
    stop_with_sessions($node);
    return;
}

# Each database gets a copy of the files, and meets them in another way.
my %FIRST_USE = (
    read      => 'SELECT FROM item',
    searched  => 'SELECT FROM item WHERE id = 705',
    changed   => q{UPDATE item SET n = 1, note = note || '!' WHERE id % 4 = 1},
    sorted    => 'VACUUM (FREEZE) item',
    rewritten => 'VACUUM FULL item',
);
my @DATABASES = sort keys %FIRST_USE;

sub start_with_samples {
    my ($version) = @_;
    my $node = start_before_history(\&start_node, "version_$version",
        on_both($CREATE) . "SET search_path = in_memory; $WIDEN");
    $node->safe_psql(
        'postgres', join q{},
        'SET search_path = on_heap;',
        map {"BEGIN; $_; COMMIT;"} @HISTORY
    );
    is(
        $node->safe_psql('postgres', 'SELECT txid_current()'),
        $FIRST_XID + @HISTORY,
        'the history has the xids of the file'
    );
    $node->safe_psql('template1', "CREATE DATABASE $_ TEMPLATE postgres") for @DATABASES;

    my %files;
    for my $kind (grep { $version >= $FIRST_VERSION{$_} } keys %SAMPLES) {
        gunzip("$FindBin::RealBin/data/${kind}_version_$version.gz", \my $contents)
            or croak $GunzipError;
        is(unpack('x28 S', $contents), $version, "the $kind file is of version $version");
        $files{ path_of($node, $_, $SAMPLES{$kind}) } = $contents for 'postgres', @DATABASES;
    }
    $node->stop;
    for my $path (keys %files) {
        open my $file, '>:raw', $path or croak "$path: $!";
        print {$file} $files{$path} or croak "$path: $!";
        close $file                 or croak "$path: $!";
    }
    $node->start;
    return $node;
}

write_samples($ENV{NEW_SAMPLES}) if $ENV{NEW_SAMPLES};

my $FIND_BY_KEY = <<~"SQL";
    SET enable_seqscan = off;
    SELECT id FROM item WHERE $KEY < 'k7'::bytea::text AND id % 3 <> 1 ORDER BY $KEY
    SQL

for my $version (1 .. 5) {
    my $node = start_with_samples($version);
    $node->safe_psql('postgres', 'SELECT FROM in_memory.item LIMIT 1');
    is(recovery_figure($node, 'item', 'image_bytes > 0, bin_bytes > 0, log_bytes > 0'),
        't|t|t', 'it has images, bins and a log');

    my $standby = start_standby($node, "standby_$version");
    if ($version == 1) {
        fails_with($standby, 'TABLE in_memory.item',
            qr/0A000.*mmrel.checkpoint/s, 'a standby needs a newer root');
        $node->safe_psql('postgres', q{SELECT mmrel.checkpoint('in_memory.item')});
        replay($node, $standby);
    }
    rows_match($standby, "version $version on a standby");
    answers_match($standby, $FIND_BY_KEY, 'with its computed index');
    $node->safe_psql('postgres', "SET search_path = in_memory; $FIND_BY_KEY") if $version == 1;
    replay($node, $standby);
    $standby->promote;
    $standby->safe_psql('postgres', on_both('INSERT INTO item SELECT generate_series(6000, 6010)'));
    $standby->restart;
    answers_match($standby, $FIND_BY_KEY, 'which takes rows after a promotion');
    $standby->stop;

    for my $use (@DATABASES) {
        $node->safe_psql($use, on_both($FIRST_USE{$use}));
        twins_match($node, "version $version, $use", $use);
    }

    # An older file has no keys, so the first reader computes them, and they last.
    $node->safe_psql('postgres', "SET search_path = in_memory; SET bytea_output = escape; $FIND_BY_KEY");
    answers_match($node, $FIND_BY_KEY, "the first reader's settings do not count");
    is($node->safe_psql('postgres', q{SELECT count(*) FROM in_memory.item WHERE ctid >=
        format('(%s,0)', pg_relation_size('in_memory.item') / 8192)::tid}), 0, 'the file covers the TIDs');

    # The moves take large values along that lie in an old image, an old bin and the old log.
    $node->safe_psql($_, on_both(<<~'SQL')) for @DATABASES;
        UPDATE item SET id = id + 10000 WHERE length(note) > 2000 OR id % 100 = 21;
        UPDATE item SET n = id, extra = 'later' WHERE id % 10 = 2;
        DELETE FROM item WHERE id % 10 = 4;
        INSERT INTO item SELECT i, i, NULL, repeat('new', i % 900) FROM generate_series(6000, 6900, 50) i
        SQL
    crash($node);
    twins_match($node, "$_, changed and recovered", $_) for @DATABASES;

    $node->safe_psql($_, q{SELECT mmrel.checkpoint('in_memory.item')}) for @DATABASES;
    crash($node);
    twins_match($node, "$_, with new images", $_) for @DATABASES;
    $node->stop;
}

done_testing();
