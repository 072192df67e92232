# The recovery processor is paused at each step of a pass, while backends load partitions, write, and
# drop or truncate the table. And a backend is paused as it loads a partition that others need.

use strict;
use warnings;

use MmrelRaces qw(
    arm await_pause await_wait crash_with_sessions create_items new_items observe release session
    start_race_node
);
use MmrelTest qw(change_settings on_both processor_pid twins_match);
use PostgreSQL::Test::Utils qw(slurp_file);
use Test::More;

my @STEPS = qw(log-sorted bin-written image-written directory-written directory-switched);
my $RECOVERY = q{FROM mmrel.recovery WHERE table_name = 'item'::regclass};

# Enough log for a pass, which gives the first partitions images and the next ones bins. The
# partitions from id 2,500 to 5,000 are not needed.
my $CHANGES = <<~'SQL';
    UPDATE item SET n = n + 1, note = repeat(md5(note), 1 + id % 2 * 8) WHERE id <= 900;
    UPDATE item SET n = n + 1 WHERE id IN (1500, 2000);
    UPDATE item SET grade = grade + 1 WHERE id BETWEEN 10 AND 20
    SQL

my $node = start_race_node('passes', settings => ['mmrel.checkpoint_updates = 100']);
sub figure { return observe($node, "SELECT @_ $RECOVERY") }

# The processor is on only for the round in which it pauses. Returns a function that ends the pause,
# and waits for the end of that round.
sub pause_processor_at {
    my ($step) = @_;
    my $pid = processor_pid($node);
    arm($node, $step, $pid);
    change_settings($node, recovery_processor => 'on');
    await_pause($node, $step, $pid);
    change_settings($node, recovery_processor => 'off');
    return sub {
        release($node, $step, $pid);
        await_wait($node, 'MmrelProcessorMain', $pid);
    };
}

sub load_and_write {
    my ($name) = @_;
    my $backend = session($node);
    my $absent = figure('partitions_absent');
    $backend->reads_match("$name: a reader", 3000, 3100);
    cmp_ok(figure('partitions_absent'), '<', $absent, "$name: it has loaded a partition");
    $backend->change($CHANGES);
    cmp_ok(figure('partitions_absent'), '>', 0, "$name: others are still absent");
    return;
}

create_items($node, 6000);
for my $step (@STEPS) {
    observe($node, q{SELECT mmrel.unload('item')});
    session($node)->change($CHANGES);
    pause_processor_at($step);
    load_and_write($step);
    crash_with_sessions($node);

    # Now the absent partitions have records in the log, which this pass frees. The first writer
    # would wait for the pass, so a row lock comes before it.
    observe($node, 'SELECT FROM item WHERE id = 1 FOR UPDATE');
    my $finish_pass = pause_processor_at($step);
    load_and_write("$step after a crash there");
    $finish_pass->();
    cmp_ok(figure('checkpoints_by_count'), '>', 0, "$step: the pass ends");
    twins_match($node, "$step: the rest is loaded from the new directory");
}
crash_with_sessions($node);
twins_match($node, 'a crash after the passes');

# A commit that frees the table waits until the processor has let go of it.
my $dropper = session($node);
my @commands = ('TRUNCATE', 'DROP TABLE') x @STEPS;
for my $step (@STEPS) {
    my $command = shift @commands;
    create_items($node, 2000);
    $dropper->run(q{SELECT mmrel.checkpoint('item')});
    $dropper->change($CHANGES);
    my $file = $node->data_dir . q{/} . $dropper->run(q{SELECT pg_relation_filepath('item')});
    my $finish_pass = pause_processor_at($step);
    is($dropper->attempt('BEGIN; TRUNCATE item; ROLLBACK'), q{}, "$step: a rollback does not wait");
    $dropper->pause_at('processor-awaited', on_both("$command item"));
    $dropper->go_on;
    $finish_pass->();
    is($dropper->finish, q{}, "$step: $command waits for the processor");
    ok(!-s $file, "$step: the old file is empty");
}
$dropper->change(new_items(1, 10));
crash_with_sessions($node);
twins_match($node, 'the truncated table takes rows, and keeps them in a crash');

# The loader has the load gate. With shared scans, others wait for their requests instead.
for my $case ([ 'on', 'MmrelRequest' ], [ 'off', 'MmrelLoad' ]) {
    my ($shared, $event) = @{$case};
    my $name = "shared scans $shared";
    my ($loader, $reader, $writer, $sorter) = map { session($node) } 1 .. 4;
    $_->run("SET mmrel.shared_scans = $shared") for $loader, $reader, $writer;
    create_items($node, 6000);
    $writer->run(q{SELECT mmrel.unload('item')});
    $writer->change('UPDATE item SET n = 1 WHERE id = 1');
    $reader->reads_match("$name: the indexes are open", 1, 1);

    my $lookup = 'SELECT id, n FROM item WHERE id = 3000';
    $loader->pause_at('partition-replayed', $lookup);
    $reader->reads_match("$name: a partition in memory is read meanwhile", 1, 10);
    $reader->block_on($event, $lookup);
    $writer->block_on($event, 'BEGIN;' . on_both('UPDATE item SET n = n + 1 WHERE id = 3000'));
    $sorter->block_on('MmrelLoad', q{SELECT mmrel.checkpoint('item')});
    is($loader->resume, '3000|0', "$name: the loader gets its row");
    is($reader->finish, '3000|0', "$name: so does the reader that waited");
    is($sorter->finish, q{}, "$name: the pass switches the root");
    is($writer->attempt("COMMIT; $lookup"), '3000|1', "$name: the writer's change stays");
    twins_match($node, $name);
}
crash_with_sessions($node);
twins_match($node, 'a crash after the loads');

unlike(slurp_file($node->logfile), qr/ERROR|WARNING|terminated by signal/, 'no worker has failed');
$node->stop;
done_testing();
