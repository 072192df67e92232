# Rows stay visible while the xid counter goes all the way round, and the commit log is truncated.

use strict;
use warnings;

use MmrelTest qw(change_settings crash on_both start_node twins_match);
use PostgreSQL::Test::Utils qw(append_to_file slurp_dir system_or_bail);
use Test::More;

my $XIDS_PER_SEGMENT = 2**20;

my $node = start_node(
    'wraparound',
    settings => [
        'autovacuum = off', 'autovacuum_freeze_max_age = 2000000000',
        'mmrel.checkpoint_updates = 100'
    ]);
sub sql { return $node->safe_psql('postgres', shift) }
sub segment_of { return sprintf '%04X', shift() % 2**32 / $XIDS_PER_SEGMENT }

sql(on_both(<<~'SQL') . 'ALTER DATABASE template0 ALLOW_CONNECTIONS on');
    CREATE TABLE item (id int PRIMARY KEY, note text);
    INSERT INTO item SELECT i, md5(i::text) FROM generate_series(1, 5000) i;
    CREATE TABLE untouched AS TABLE item
    SQL

# Sixty transactions, of which a third abort.
my $changes = <<~'SQL';
    DO $$
    DECLARE
      twin text;
    BEGIN
      FOR turn IN 1 .. 60 LOOP
        FOREACH twin IN ARRAY '{on_heap, in_memory}'::text[] LOOP
          PERFORM set_config('search_path', twin, true);
          UPDATE item SET note = md5(note) WHERE id BETWEEN turn * 50 AND turn * 50 + 120;
          DELETE FROM item WHERE id = (SELECT max(id) - 5 FROM item);
          INSERT INTO item SELECT max(id) + 1, 'added' FROM item;
        END LOOP;
        IF turn % 3 = 0 THEN ROLLBACK; ELSE COMMIT; END IF;
      END LOOP;
    END $$
    SQL

sub jump_to {
    my ($xid) = @_;
    $node->stop;
    system_or_bail('pg_resetwal', '-x', $xid, $node->data_dir);
    my $segment = $node->data_dir . '/pg_xact/' . segment_of($xid);
    append_to_file($segment, "\0" x ($XIDS_PER_SEGMENT / 4));
    $node->start;
    return;
}

# Each jump leaves unsorted changes a billion xids behind.
sql($changes);
for my $mark (map { $_ * 2**30 } 1 .. 4) {
    jump_to($mark - 30);
    change_settings($node, recovery_processor => 'on');
    sql($changes);
    cmp_ok(sql('SELECT pg_current_xact_id()'), '>', $mark, "the counter has passed $mark");
    twins_match($node, "changes across $mark");

    change_settings($node, recovery_processor => 'off');
    crash($node);
    $node->safe_psql($_, 'VACUUM (FREEZE)') for qw(postgres template0 template1);
    is(sql('SELECT bool_or(loaded) FROM mmrel.tables'), 'f', 'freezing loads no table');
    is_deeply(
        [ grep {/^\w/} slurp_dir($node->data_dir . '/pg_xact') ],
        [ segment_of($mark) ],
        'only the current segment of the commit log is left');
    twins_match($node, "frozen after $mark");
    sql($changes);
}

# The xid that inserted these rows is issued again, to a transaction that aborts.
my $xmin = sql('SELECT DISTINCT xmin::text FROM in_memory.untouched');
is(sql(<<~"SQL"), "$xmin\n5000", 'a frozen row does not belong to the next holder of its xmin');
    DO \$\$ BEGIN
      WHILE pg_current_xact_id()::xid::text::int < $xmin - 1 LOOP ROLLBACK; END LOOP;
    END \$\$;
    BEGIN;
    SELECT pg_current_xact_id()::xid;
    SELECT count(*) FROM in_memory.untouched;
    ROLLBACK
    SQL
twins_match($node, 'after that transaction has aborted');
crash($node);
twins_match($node, 'and after a crash');

$node->stop;
done_testing();
