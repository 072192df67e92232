# A crash at each step of an append, a sort, a checkpoint and a load loses nothing.

use strict;
use warnings;

use MmrelTest qw(change_settings fails_with on_both start_node twins_match);
use PostgreSQL::Test::Utils qw(slurp_file);
use Test::More;

my $node = start_node(
    'points',
    settings => [
        'restart_after_crash = on', 'autovacuum = off',
        'mmrel.recovery_processor = off', 'mmrel.checkpoint_updates = 100'
    ]);
sub sql { return $node->safe_psql('postgres', shift) }

sql(on_both(<<~'SQL') . <<~'SQL');
    CREATE TABLE item (id int PRIMARY KEY, n int, note text);
    INSERT INTO item SELECT i, 0, md5(i::text) FROM generate_series(1, 8000) i
    SQL
    CREATE FUNCTION arm(text) RETURNS void AS '$libdir/mmrel', 'mmrel_arm_crash_point' LANGUAGE c;
    SELECT mmrel.checkpoint('in_memory.item');
    SQL

# Enough log for a pass, which gives the first partitions images and the others bins.
my $changes = on_both(<<~'SQL');
    UPDATE item SET n = n + 1, note = md5(note) WHERE id BETWEEN 10 AND 3000 OR id % 100 = 0;
    UPDATE item SET note = repeat(md5(note), 1500) WHERE id = 1;
    DELETE FROM item WHERE id = (SELECT min(id) FROM item WHERE id > 4000);
    INSERT INTO item SELECT max(id) + 1, 0, 'added' FROM item
    SQL
my $work = "BEGIN; $changes ROLLBACK; BEGIN; $changes COMMIT;";

my %PROCESS = (backend => qr/server process|client backend/, processor => qr/recovery processor/);

sub crash_at {
    my ($point, $who, $provocation) = @_;
    my $log_size = -s $node->logfile;
    $node->psql('postgres', "SELECT arm('$point'); $provocation");
    $node->wait_for_log(qr/ready to accept connections/, $log_size);
    like(
        slurp_file($node->logfile, $log_size),
        qr/crash point "$point" reached.*(?:$PROCESS{$who})[^\n]* by signal 9/s,
        "$point: the $who dies there");
    twins_match($node, "$point in the $who");
    return;
}

sub work_goes_on {
    my ($name) = @_;
    sql("$work SELECT mmrel.checkpoint('in_memory.item'); $work");
    $node->restart;
    twins_match($node, "$name, and more work");
    sql('VACUUM in_memory.item');
    return;
}

for my $point (qw(page-taken batch-numbered page-appended)) {
    crash_at($point, 'backend', "BEGIN; $changes COMMIT");
    work_goes_on($point);
}

my @pass = qw(log-sorted bin-written image-written directory-written directory-switched);
for my $point (@pass) {
    sql($work);
    crash_at($point, 'backend', 'VACUUM in_memory.item');
    work_goes_on($point);
}

# Until its root is written, a new order leaves the old one as it was.
for my $point (qw(order-written order-switched)) {
    sql($work);
    crash_at($point, 'backend', q{SELECT mmrel.checkpoint('in_memory.item')});
    is(sql('SELECT built_from FROM mmrel.orders'), 'saved order', "$point: an order is there");
    work_goes_on($point);
}

$node->restart;
crash_at('partition-replayed', 'backend', 'TABLE in_memory.item');
work_goes_on('partition-replayed');

# The recovery processor is off until the point is armed.
for my $point (@pass, 'partition-replayed') {
    change_settings($node, recovery_processor => 'off');
    sql($work);
    $node->restart if $point eq 'partition-replayed';
    $node->append_conf('postgresql.conf', 'mmrel.recovery_processor = on');
    crash_at($point, 'processor', 'SELECT pg_reload_conf()');
}
work_goes_on('crashes of the processor');

fails_with($node, q{SELECT arm('nowhere')}, qr/22023/, 'an unknown point is refused');
fails_with(
    $node, q{SET ROLE pg_monitor; SELECT arm('page-taken')},
    qr/42501/, 'only a superuser can arm a point');

$node->stop;
done_testing();
