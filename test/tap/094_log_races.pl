# A writer is paused with a tail of the log locked and its batch numbered, while others commit,
# sort the log, or read it on a standby.

use strict;
use warnings;

use MmrelLoad qw(replay start_standby);
use MmrelRaces qw(
    crash_with_sessions create_items new_items observe session start_race_node stop_with_sessions
);
use MmrelTest qw(on_both rows_match twins_match);
use PostgreSQL::Test::Utils qw(slurp_file);
use Test::More;

my $CHECKPOINT = q{SELECT mmrel.checkpoint('item')};

my $node = start_race_node(
    'primary',
    allows_streaming => 1,
    settings         => [
        'max_prepared_transactions = 2', 'allow_in_place_tablespaces = on', 'wal_keep_size = 256MB'
    ]);

# A server that started later would keep the sessions' pipes open.
my $standby = start_standby($node, 'standby');
my ($slow, $quick, $sorter);

sub connect_sessions {
    ($slow, $quick, $sorter) = map { session($node) } 1 .. 3;
    return;
}

sub crash_and_compare {
    my ($name) = @_;
    crash_with_sessions($node);
    twins_match($node, $name);
    connect_sessions();
    return;
}

sub strand_count {
    observe($node, 'CHECKPOINT');
    my $path = observe($node, q{SELECT pg_relation_filepath('item')});
    return unpack 'x64 L', slurp_file($node->data_dir . "/$path");
}

sub new_table {
    create_items($node, 3000);
    observe($node, $CHECKPOINT);
    return;
}

sub raise { return "UPDATE item SET n = n * 3 + $_[0] WHERE id = $_[0]" }

# The quick writer commits a batch with a higher number than that of the slow one, which stays paused.
# The quick one has the older xid, so every snapshot comes to see it meanwhile.
sub overtake {
    my ($end) = @_;
    $quick->run('BEGIN;' . on_both(raise(2000)));
    $slow->run('BEGIN;' . on_both(raise(1)));
    $slow->pause_at('batch-numbered', $end // 'COMMIT');
    $quick->run('COMMIT');
    return;
}

# The two writers keep to their strands, and change the same rows in turn.
sub take_turns {
    for my $turn (1 .. 3) {
        $_->change("UPDATE item SET n = n % 1000 * 3 + $turn, note = md5(note) WHERE id <= 400")
            for $slow, $quick;
    }
    return;
}

connect_sessions();
new_table();
take_turns();
is(strand_count(), 1, 'writers that take turns share one strand');
overtake();
is($slow->resume, q{}, 'a writer does not wait for a locked tail');
is(strand_count(), 2, 'it begins a second strand');
take_turns();
crash_and_compare('the strands are replayed in one order');

overtake();
$slow->resume;
take_turns();
observe($node, q{CREATE TABLESPACE other LOCATION ''});
observe($node, 'ALTER TABLE item SET TABLESPACE other');
twins_match($node, 'a copy of the file has both strands');
take_turns();
observe($node, 'VACUUM item');
is(observe($node, 'SELECT log_bytes FROM mmrel.recovery'), 0, 'a pass sorts both');
take_turns();
crash_and_compare('and both go on from there');

# The crash takes the slow writer's batch, and leaves a gap before the quick one's.
new_table();
replay($node, $standby);
rows_match($standby, 'the standby has the table in memory');
overtake();
crash_and_compare('a commit outlives the loss of an earlier batch');
$quick->change(raise(1) . ';' . new_items(3001, 3100));
replay($node, $standby);
rows_match($standby, 'the standby passes over the gap');
stop_with_sessions($node);
$standby->restart;
$node->start;
connect_sessions();
rows_match($standby, 'also when it opens the table');
observe($node, $CHECKPOINT);
$quick->change(new_items(3101, 3200));
crash_and_compare('a pass sorts across the gap');
is(observe($node, q{SELECT DISTINCT built_from FROM mmrel.orders}),
    'saved order', 'and the orders that were saved after it are used');

# A gap that a crash has left does not make a standby load what is changed after it.
new_table();
overtake();
crash_and_compare('another gap');
$quick->change('UPDATE item SET n = n + 1');
stop_with_sessions($node);
$node->start;
replay($node, $standby);
$standby->restart;
connect_sessions();
is($standby->safe_psql('postgres', q{SELECT FROM item LIMIT 1; SELECT loaded FROM mmrel.tables}) =~ s/\s//gr,
    'f', 'a standby opens such a table without loading it');
observe($node, $CHECKPOINT);
replay($node, $standby);
rows_match($standby, 'and has all its rows after the next pass');

# A pass reads the root before the second strand is begun, and writes it afterwards.
new_table();
take_turns();
$sorter->pause_at('log-sorted', $CHECKPOINT);
overtake();
$slow->resume;
$sorter->resume;
crash_and_compare('a pass keeps a strand that was begun meanwhile');

# If the pass sorted the quick writer's batch at once, the slow one's would count as sorted too.
new_table();
overtake();
$sorter->block_on('BufferContent', $CHECKPOINT);
$slow->resume;
is($sorter->finish, q{}, 'a pass waits for a batch that has its number');
crash_and_compare('and loses neither');

new_table();
observe($node, on_both('ALTER TABLE item SET UNLOGGED'));
overtake();
$slow->resume;
take_turns();
stop_with_sessions($node);
$node->start;
is(strand_count(), 2, 'an unlogged table has strands too');
twins_match($node, 'which a clean restart keeps in order');
connect_sessions();

# The standby opens the table before the slow writer's batch arrives. After the promotion that batch
# stops the sort, and the quick writer's partition is loaded only then.
new_table();
$quick->change(raise(2));
overtake(q{PREPARE TRANSACTION 'late'});
replay($node, $standby);
$standby->safe_psql('postgres', 'SELECT FROM item LIMIT 1');
$slow->resume;
replay($node, $standby);
stop_with_sessions($node);
$standby->promote;
$standby->safe_psql('postgres', 'VACUUM item');
rows_match($standby, 'a late batch on a standby hides no other');
$standby->safe_psql('postgres', q{COMMIT PREPARED 'late'});
twins_match($standby, 'and is applied itself');
$standby->restart;
twins_match($standby, 'the promoted standby has both in its file');

unlike(slurp_file($standby->logfile), qr/dropping mmrel table/, 'the standby never lost track');
$standby->stop;
done_testing();
