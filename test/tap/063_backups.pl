# The backup tools copy, check and restore mmrel tables that are being written.

use strict;
use warnings;

use MmrelLoad qw(create_shop start_load stop_load);
use MmrelTest qw(on_both start_node twins_match);
use PostgreSQL::Test::Cluster;
use PostgreSQL::Test::Utils qw(append_to_file slurp_file);
use Test::More;

my $source =
    start_node('source', allows_streaming => 1, has_archiving => 1, extra => ['--data-checksums']);
sub sql { return $source->safe_psql('postgres', shift) }
my $has_increments = $source->pg_version >= 17;
my $has_backrest   = grep { -x "$_/pgbackrest" } split /:/, $ENV{PATH};
if ($has_increments) {
    $source->append_conf('postgresql.conf', 'summarize_wal = on');
    $source->restart;
}
create_shop($source);
sql(on_both('CREATE TABLE mark (id int PRIMARY KEY)'));

sub archive_all {
    my $segment = sql('SELECT pg_walfile_name(pg_switch_wal())');
    $source->poll_query_until('postgres',
        "SELECT last_archived_wal >= '$segment' FROM pg_stat_archiver");
    return $segment;
}

sub restores {
    my ($node, $marks, @settings) = @_;
    local $Test::Builder::Level = $Test::Builder::Level + 1;
    $node->append_conf('postgresql.conf', $_) for 'archive_mode = off', @settings;
    $node->start;
    $node->poll_query_until('postgres', 'SELECT NOT pg_is_in_recovery()');
    is($node->safe_psql('postgres', 'SELECT count(*) FROM in_memory.mark'),
        $marks, $node->name . ': the right moment');
    twins_match($node, $node->name);
    $node->stop;
    return;
}

sub from_backup {
    my ($name, @options) = @_;
    my $node = PostgreSQL::Test::Cluster->new($name);
    $node->init_from_backup($source, @options);
    return $node;
}

my $load = start_load($source);
$source->backup('full');
$source->command_ok([ 'pg_verifybackup', $source->backup_dir . '/full' ], 'pg_verifybackup');
sql(on_both('INSERT INTO mark VALUES (1)') . q{SELECT mmrel.checkpoint('in_memory.sale')});
my $moment = sql('SELECT clock_timestamp()');
sql(on_both('INSERT INTO mark VALUES (2)'));
$source->backup('increment',
    backup_options => [ '--incremental', $source->backup_dir . '/full/backup_manifest' ])
    if $has_increments;
stop_load($load);
sql(on_both('UPDATE client SET visits = 0'));
my $segment = archive_all();

restores(from_backup('base_backup', 'full'), 0);
restores(
    from_backup('point_in_time', 'full', has_restoring => 1, standby => 0),
    1,
    "recovery_target_time = '$moment'",
    'recovery_target_action = promote'
);
if ($has_increments) {
    my @folders = map { $source->backup_dir . "/$_" } qw(combined full increment);
    $source->command_ok([ qw(pg_combinebackup --no-sync --output), @folders ], 'pg_combinebackup');
    restores(from_backup('incremental', 'combined'), 2);
}

$source->command_like(
    [ qw(pg_waldump --rmgr custom177 --limit 1), $source->archive_dir . "/$segment" ],
    qr/rmgr: custom177/,
    'pg_waldump lists our records by their number'
);

SKIP: {
    skip 'pgBackRest is not installed, or is older than the server', 1
        if !$has_backrest || $source->pg_version >= 16;
    my $folder = $source->basedir;
    append_to_file("$folder/backrest.conf", <<~"INI");
        [global]
        repo1-path=$folder/repository
        lock-path=$folder
        spool-path=$folder
        log-level-file=off
        compress-type=none
        start-fast=y
        [shop]
        pg1-path=@{[ $source->data_dir ]}
        pg1-socket-path=@{[ $source->host ]}
        pg1-port=@{[ $source->port ]}
        INI
    my @backrest = ('pgbackrest', "--config=$folder/backrest.conf", '--stanza=shop');
    $source->command_ok([ @backrest, 'stanza-create' ], 'pgBackRest: a stanza');
    sql("ALTER SYSTEM SET archive_command = '@backrest archive-push %p'; SELECT pg_reload_conf()");
    $load = start_load($source);
    for my $type (qw(full incr)) {
        $source->command_checks_all([ @backrest, "--type=$type", 'backup' ],
            0, [qr/\A(?!.*checksum)/s], [], "pgBackRest: a $type backup without bad pages");
    }
    stop_load($load);
    sql(on_both('INSERT INTO mark VALUES (3)'));
    archive_all();
    my $restored = PostgreSQL::Test::Cluster->new('backrest');
    $source->command_ok([ @backrest, '--pg1-path=' . $restored->data_dir, 'restore' ],
        'pgBackRest: restore');
    restores($restored, 3, 'port = ' . $restored->port);
}

sql(on_both('INSERT INTO mark VALUES (4)'));
$source->stop('immediate');
$source->append_conf('postgresql.conf', q{shared_preload_libraries = ''});
ok(!$source->start(fail_ok => 1), 'a server without the preload does not recover');
like(slurp_file($source->logfile), qr/resource manager with ID 177 not registered/, 'it says why');
$source->append_conf('postgresql.conf', q{shared_preload_libraries = 'mmrel'});
$source->start;

$source->stop;
for my $action (qw(check disable enable check)) {
    $source->command_ok([ 'pg_checksums', "--$action", '--no-sync', $source->data_dir ],
        "pg_checksums --$action");
}
$source->start;
twins_match($source, 'with the preload back, and new checksums');
$source->stop;
done_testing();
