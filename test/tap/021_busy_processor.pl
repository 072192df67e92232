# Commands that remove, move or copy a table's file while the recovery processor is writing to it.

use strict;
use warnings;

use MmrelTest qw(change_settings crash on_both processor_pid start_node twins_match);
use PostgreSQL::Test::Utils qw(slurp_file);
use Test::More;

my $node = start_node(
    'busy',
    settings => [
        'allow_in_place_tablespaces = on', 'max_prepared_transactions = 1',
        'autovacuum = off', 'mmrel.checkpoint_updates = 1',
        'wal_level = replica', 'max_wal_senders = 1'
    ]);
sub sql { return $node->safe_psql('postgres', shift) }

my $processor = processor_pid($node);
sql(q{CREATE TABLESPACE elsewhere LOCATION ''});
$node->safe_psql('template1', 'CREATE DATABASE other TEMPLATE postgres');

# The processor locks the database of the table that it works on.
sql(<<~"SQL");
    CREATE FUNCTION catch_processor() RETURNS boolean LANGUAGE plpgsql AS \$\$
    BEGIN
      FOR attempt IN 1 .. 2000 LOOP
        IF EXISTS (SELECT FROM pg_locks WHERE pid = $processor AND locktype = 'object') THEN
          RETURN true;
        END IF;
        PERFORM pg_sleep(0.001);
      END LOOP;
      RETURN false;
    END \$\$
    SQL

my $create = on_both(<<~'SQL');
    CREATE TABLE IF NOT EXISTS item (id int PRIMARY KEY, note text);
    INSERT INTO item SELECT i, lpad(i::text, 500) FROM generate_series(1, 15000) i
      ON CONFLICT (id) DO UPDATE SET note = rpad(md5(item.note), 500, md5(item.note))
    SQL
my $caught = 0;

# A prepared transaction holds the processor back until the command is ready. A reload wakes it.
sub amid_pass {
    my ($database, $command, $name) = @_;
    sql(q{BEGIN; SELECT pg_current_xact_id(); PREPARE TRANSACTION 'brake'});
    $node->safe_psql($database, $create);
    my ($status, $stdout, $stderr) = $node->psql('postgres', <<~"SQL");
        ROLLBACK PREPARED 'brake';
        SELECT FROM pg_reload_conf();
        SELECT catch_processor();
        $command
        SQL
    is($status, 0, $name) or diag($stderr);
    $caught++ if $stdout eq 't';
    return;
}

# The mmrel twin goes first, while the pass still runs.
sub amid_pass_on_twins {
    my ($command) = @_;
    amid_pass('postgres', (join ';', map { sprintf $command, "$_.item" } qw(in_memory on_heap)),
        sprintf $command, 'item');
    return;
}

amid_pass_on_twins('DROP TABLE %s');
for my $command ('TRUNCATE %s', 'BEGIN; TRUNCATE %s; ROLLBACK',
    'ALTER TABLE %s SET TABLESPACE elsewhere')
{
    amid_pass_on_twins($command);
    twins_match($node, 'the table afterwards');
}

my @copies = qw(wal_log file_copy);
amid_pass('other', "CREATE DATABASE $_ TEMPLATE other STRATEGY $_", "a copy by $_") for @copies;
amid_pass('wal_log', 'ALTER DATABASE wal_log SET TABLESPACE elsewhere', 'a database moves');
amid_pass('other', 'DROP DATABASE other', 'DROP DATABASE');
twins_match($node, "the database $_", $_) for @copies;

note("$caught commands met a pass");
cmp_ok($caught, '>', 0, 'commands did meet passes');
is(processor_pid($node), $processor, 'the processor has lived through it');
unlike(slurp_file($node->logfile), qr/ERROR|WARNING/, 'without a complaint');

crash($node);
twins_match($node, "$_ after a crash", $_) for 'postgres', @copies;

# The DROP has written its commit record, and waits for a standby that never comes. Redo could not
# apply WAL for the file after that.
$node->append_conf('postgresql.conf',
    "synchronous_commit = local\nsynchronous_standby_names = nobody");
change_settings($node, recovery_processor => 'off');
sql("CREATE TABLE $_ USING mmrel AS SELECT generate_series(1, 50000)") for qw(dropped witness);
my $dropper = $node->background_psql('postgres');
$dropper->query_until(qr/begun/, "\\echo begun\nSET synchronous_commit = on; DROP TABLE dropped;\n");
ok($node->poll_query_until('postgres', q{SELECT bool_or(wait_event = 'SyncRep') FROM pg_stat_activity}),
    'a DROP is held up after its commit record');
change_settings($node, recovery_processor => 'on');
ok($node->poll_query_until('postgres', q{SELECT log_bytes = 0 FROM mmrel.recovery_state('witness')}),
    'the processor has made its round');
sql('INSERT INTO witness VALUES (0)');
crash($node);
$dropper->{run}->kill_kill;
is(sql(q{SELECT count(*), to_regclass('dropped') FROM witness}), '50001|', 'the server recovers');

$node->stop;
done_testing();
