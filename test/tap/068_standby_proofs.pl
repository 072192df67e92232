# What a standby's memory follows from: the restarts in a table's log, and the table's file, from
# which it recovers partitions on demand.

use strict;
use warnings;

use MmrelLoad qw(replay start_standby);
use MmrelTest qw(answers_match crash on_both recovery_figure rows_match start_node twins_match);
use PostgreSQL::Test::Utils qw(slurp_file);
use Test::More;

my $primary = start_node(
    'primary',
    allows_streaming => 1,
    settings         => [
        'autovacuum = off',
        'max_prepared_transactions = 3',
        'wal_keep_size = 1GB',
        'mmrel.recovery_processor = off'
    ]);
sub run  { return $primary->safe_psql('postgres', shift) }
sub both { return run(on_both(shift)) }

both(<<~'SQL');
    CREATE TABLE t (id int PRIMARY KEY, balance int, visits int, note text);
    INSERT INTO t SELECT i, 1, 0, '' FROM generate_series(1, 3000) i;
    VACUUM t
    SQL
my $standby = start_standby($primary, 'standby', 'hot_standby_feedback = off');
my $cascade = start_standby($standby, 'cascade');

sub catch_up_all {
    replay($primary, $_) for $standby, $cascade;
    return;
}

# While this is prepared, a standby takes no later xid for over.
run(q{BEGIN; SELECT txid_current(); PREPARE TRANSACTION 'older'});

my $LOSE = q{UPDATE t SET balance = 1000, note = repeat('x', 100)};
my %LOST = (
    'an update'       => $LOSE,
    'subtransactions' => "DO \$\$ BEGIN FOR i IN 1..700 LOOP BEGIN $LOSE WHERE id = i;
        EXCEPTION WHEN division_by_zero THEN END; END LOOP; END \$\$",
    'moves' => q{UPDATE t SET id = -id, note = repeat('x', 100) WHERE id < 2000},
);
my $round = 0;
for my $lost (sort keys %LOST) {
    $round++;
    rows_match($standby, "before the loss of $lost");

    # Its subtransactions must not be taken for lost.
    run('BEGIN;' . on_both("DO \$\$ BEGIN FOR i IN 2600..2900 LOOP BEGIN
        UPDATE t SET balance = balance + 1 WHERE id = i;
        EXCEPTION WHEN division_by_zero THEN END; END LOOP; END \$\$") . q{PREPARE TRANSACTION 'p'});
    my $session = $primary->background_psql('postgres');
    $session->query_safe('BEGIN;' . on_both($LOST{$lost} =~ s/^\Q$LOSE\E$/$LOSE WHERE id < 2500/r));
    catch_up_all();
    crash($primary);
    $session->{run}->kill_kill;

    both(<<~"SQL");
        UPDATE t SET visits = visits + 1 WHERE id <= 10;
        DELETE FROM t WHERE id = 20 + $round;
        INSERT INTO t SELECT i, 1, 0, '' FROM generate_series($round * 10000, $round * 10000 + 500) i
        SQL
    run(q{COMMIT PREPARED 'p'});
    catch_up_all();
    rows_match($standby, "a standby that followed the loss of $lost");
    rows_match($cascade, 'and a cascading one' . ($round == 1 ? ' that reads the file later' : q{}));
}

# The first thing that happens to the table is an index on a column that the lost update changed.
my $session = $primary->background_psql('postgres');
$session->query_safe('BEGIN;' . on_both($LOSE));
catch_up_all();
crash($primary);
$session->{run}->kill_kill;
both('CREATE INDEX ON t (balance)');
catch_up_all();
answers_match($standby, 'SET enable_seqscan = off; SELECT count(*) FROM t WHERE balance = 1',
    'a new index has the keys that count');
run(q{COMMIT PREPARED 'older'});

both(<<~'SQL');
    CREATE TABLE cold (id int PRIMARY KEY, n int, note text);
    INSERT INTO cold SELECT i, i, md5(i::text) FROM generate_series(1, 30000) i;
    CREATE INDEX ON cold (upper(note)) WHERE id % 2 = 0
    SQL
run(q{SELECT mmrel.checkpoint('in_memory.cold')});
both('UPDATE cold SET n = 0 WHERE id % 5000 = 0; DELETE FROM cold WHERE id = 12345');
catch_up_all();

my $LOOKUPS = <<~'SQL';
    SELECT * FROM cold WHERE id IN (7, 5000, 12345, 20001, 40001) ORDER BY id;
    SELECT id FROM cold WHERE upper(note) = upper(md5('8')) AND id % 2 = 0
    SQL
sub is_mostly_absent { return recovery_figure(shift, 'cold', 'partitions_absent > partitions_loaded') }
answers_match($_, $LOOKUPS, 'a standby searches saved orders') for $standby, $cascade;
is(is_mostly_absent($standby), 't', 'and loads only what it finds');

both(<<~'SQL');
    UPDATE cold SET n = -1 WHERE id = 20001;
    UPDATE cold SET id = id + 40000 WHERE id < 5;
    DELETE FROM cold WHERE id BETWEEN 9000 AND 9500;
    VACUUM cold;
    INSERT INTO cold SELECT i, i, md5('8') FROM generate_series(50000, 50600) i
    SQL
catch_up_all();
answers_match($standby, $LOOKUPS, 'it follows changes to absent partitions');

# The pages that its load plans named are used again, and so are those of the orders.
for (1 .. 3) {
    both('UPDATE cold SET id = id + 1000 WHERE id >= 50000');
    run(q{SELECT mmrel.checkpoint('in_memory.cold')});
}
catch_up_all();
is(is_mostly_absent($standby), 't', 'and passes over the file');
rows_match($standby, 'after which the rest is recovered');

# The failover loses an update, under a cascading standby whose table is not all in memory.
run(q{BEGIN; SELECT txid_current(); PREPARE TRANSACTION 'older'});
$session = $primary->background_psql('postgres');
$session->query_safe('BEGIN;' . on_both($LOSE));
catch_up_all();
$primary->stop('immediate');
$session->{run}->kill_kill;
$standby->promote;
$standby->safe_psql('postgres', on_both(<<~'SQL') . q{COMMIT PREPARED 'older'});
    UPDATE t SET visits = visits + 1 WHERE id < 100;
    INSERT INTO cold VALUES (12345, 0, 'back')
    SQL
replay($standby, $cascade);
rows_match($cascade, 'a cascading standby after a failover');
$cascade->promote;
$cascade->safe_psql('postgres', on_both('UPDATE t SET balance = balance + 1'));
crash($cascade);
twins_match($cascade, 'which is promoted in its turn');

unlike(slurp_file($_->logfile), qr/dropping mmrel table/, 'no standby lost track')
    for $standby, $cascade;
$_->stop for $standby, $cascade;
done_testing();
