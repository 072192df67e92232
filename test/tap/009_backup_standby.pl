# A base backup that is taken amid long transactions becomes a standby, and is recovered to a point.

use strict;
use warnings;

use MmrelTest qw(crash fails_with on_both start_node twins_match);
use PostgreSQL::Test::Cluster;
use PostgreSQL::Test::Utils;
use Test::More;

my $primary = start_node(
    'primary',
    allows_streaming => 1,
    has_archiving => 1,
    extra => ['--data-checksums'],
    settings => [ 'wal_consistency_checking = mmrel', 'wal_keep_size = 256MB' ]);

# Changes a range of 5000 ids, and leaves 4000 rows in it.
sub changes {
    my ($from) = @_;
    return on_both(<<~"SQL");
        INSERT INTO item SELECT i, md5(i::text) FROM generate_series($from, $from + 4999) i;
        UPDATE item SET note = note || id WHERE id BETWEEN $from AND $from + 1999;
        DELETE FROM item WHERE id BETWEEN $from + 1000 AND $from + 1999
        SQL
}

$primary->safe_psql('postgres', on_both(<<~'SQL') . changes(0));
    CREATE TABLE item (id int PRIMARY KEY, note text);
    CREATE TABLE emptied AS SELECT generate_series(1, 1000) AS id;
    CREATE UNLOGGED TABLE cache (id int PRIMARY KEY);
    INSERT INTO cache VALUES (1)
    SQL

my ($commits, $never_ends) = map { $primary->background_psql('postgres') } 1 .. 2;
$commits->query_safe('BEGIN;' . changes(10_000));
$never_ends->query_safe('BEGIN;' . changes(20_000));
$primary->backup('base');
$commits->query_safe('COMMIT');
$commits->quit;

my $standby = PostgreSQL::Test::Cluster->new('standby');
$standby->init_from_backup($primary, 'base', has_streaming => 1);
$standby->start;

$primary->safe_psql('postgres', q{SELECT pg_create_restore_point('two_ranges')});
$primary->safe_psql('postgres', changes(30_000) . on_both(<<~'SQL') . 'VACUUM');
    TRUNCATE emptied;
    CREATE TABLE later (id int PRIMARY KEY, note text);
    INSERT INTO later VALUES (1, repeat('long', 100000))
    SQL
$primary->wait_for_catchup($standby, 'replay', $primary->lsn('insert'));

fails_with($standby, $_, qr/0A000/, "a standby has no unlogged rows for $_")
    for 'TABLE in_memory.cache', map {"SELECT mmrel.$_('in_memory.cache')"} qw(load estimate);
is(
    $standby->safe_psql(
        'postgres',
        q{SELECT saved_entries FROM mmrel.orders WHERE table_name = 'in_memory.cache'::regclass}),
    0,
    'nor their saved order');

$standby->restart;
$standby->poll_query_until('postgres', 'SELECT count(*) = 1 FROM in_memory.later');
my $early_bird = $standby->background_psql('postgres');
is($early_bird->query_safe('SELECT count(*) FROM in_memory.item'), 12_000, 'a standby reads the table');
$standby->promote;
is($early_bird->query_safe('BEGIN; DELETE FROM in_memory.item; SELECT count(*) FROM in_memory.item; ROLLBACK'),
    0, 'and the same session changes it after promotion');
$early_bird->quit;
twins_match($standby, 'the promoted standby');
$standby->safe_psql('postgres', changes(20_000) . on_both('INSERT INTO cache VALUES (1)'));
twins_match($standby, 'the promoted standby takes changes');
crash($standby);
twins_match($standby, 'and keeps them');
$standby->stop;

$never_ends->quit;
my $segment = $primary->safe_psql('postgres', 'SELECT pg_walfile_name(pg_switch_wal())');
$primary->poll_query_until('postgres',
    "SELECT last_archived_wal >= '$segment' FROM pg_stat_archiver");
$primary->stop;

my $past = PostgreSQL::Test::Cluster->new('past');
$past->init_from_backup($primary, 'base', has_restoring => 1, standby => 0);
$past->append_conf('postgresql.conf', $_)
    for 'recovery_target_name = two_ranges', 'recovery_target_action = promote',
    'recovery_target_timeline = current', 'archive_mode = off';
$past->start;
$past->poll_query_until('postgres', 'SELECT NOT pg_is_in_recovery()');
is($past->safe_psql('postgres', 'SELECT count(*) FROM in_memory.item'), 8000,
    'recovery to a point in time');
twins_match($past, 'the recovered server');
$past->stop;

# A single-user server replays the archive as a hot standby would, but has no startup process.
my $alone = PostgreSQL::Test::Cluster->new('alone');
$alone->init_from_backup($primary, 'base', has_restoring => 1, standby => 0);
$alone->append_conf('postgresql.conf', $_)
    for 'recovery_target_timeline = current', 'archive_mode = off';

# 18 cannot do that with hot_standby on, with or without mmrel, so only 15 is asked to.
$alone->append_conf('postgresql.conf', 'hot_standby = off') if $alone->pg_version >= 16;
my $answer = q{};
run_log([ 'postgres', '--single', '-D', $alone->data_dir, 'postgres' ],
    '<', \"SELECT count(*) FROM in_memory.item\n", '>', \$answer);
like($answer, qr/= "12000"/, 'recovery from the archive in single-user mode');

done_testing();
