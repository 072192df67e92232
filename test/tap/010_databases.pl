# Commands that copy, move or remove a table's file without asking its access method.

use strict;
use warnings;

use MmrelTest qw(answers_match crash memory_used on_both start_node stay_on_one_cpu twins_match);
use Test::More;

stay_on_one_cpu();
my $node = start_node('databases', settings => ['allow_in_place_tablespaces = on']);
sub sql { return $node->safe_psql('postgres', shift) }

my $change = on_both(<<~'SQL');
    UPDATE item SET note = md5(note) WHERE id % 7 = 0;
    DELETE FROM item WHERE id = (SELECT min(id) FROM item);
    INSERT INTO item SELECT max(id) + 1, 'added' FROM item
    SQL

sql(on_both(<<~'SQL') . q{CREATE TABLESPACE elsewhere LOCATION ''});
    CREATE TABLE item (id int PRIMARY KEY, note text);
    INSERT INTO item SELECT i, lpad(i::text, 200) FROM generate_series(1, 10000) i
    SQL

# A copy has the same file numbers and file ids as its template, and must not share its memory.
my @copies = qw(wal_log file_copy);
for my $copy (@copies) {
    $node->safe_psql('template1', "CREATE DATABASE $copy TEMPLATE postgres STRATEGY $copy");
    $node->safe_psql($copy, $change);
    twins_match($node, "a copy made by $copy", $copy);
}
twins_match($node, 'the template');
crash($node);
twins_match($node, "$_ after a crash", $_) for 'postgres', @copies;

# Coming back, the database has its old file names again, with newer contents.
for my $tablespace (qw(elsewhere pg_default)) {
    sql("ALTER DATABASE wal_log SET TABLESPACE $tablespace");
    $node->safe_psql('wal_log', $change);
    twins_match($node, "a database moved to $tablespace", 'wal_log');
}

my $before = memory_used($node);
my $held = 0;
$held += $node->safe_psql($_, 'SELECT sum(total_bytes) FROM mmrel.tables') for @copies;
cmp_ok($held, '>', 3_000_000, 'the copies hold memory');
sql("DROP DATABASE $_") for @copies;
cmp_ok(memory_used($node), '<', $before - 0.9 * $held, 'DROP DATABASE frees it');
# A copy that was left over would double it. The arena's spare frames add less than half.
cmp_ok(
    memory_used($node), '<', 1.75 * sql('SELECT sum(total_bytes) FROM mmrel.tables'),
    'and none is left over from the moves');

# A session's temporary tables go when it does, even in the middle of a transaction.
$before = memory_used($node);
cmp_ok(sql(<<~'SQL'), '>', $before + 2_000_000, 'a temporary table holds memory');
    CREATE TEMP TABLE passing USING mmrel AS TABLE in_memory.item;
    BEGIN;
    DELETE FROM passing;
    SELECT used_bytes FROM mmrel.memory;
    SQL
ok(
    $node->poll_query_until('postgres', "SELECT used_bytes < $before + 500000 FROM mmrel.memory"),
    'the end of its session frees it');

# The heap twin sits out what is rolled back: its index would keep entries for the discarded file.
my $undone = <<~'SQL';
    ALTER TABLE in_memory.item SET TABLESPACE elsewhere;
    UPDATE in_memory.item SET id = -id WHERE id % 5 = 0;
    SQL
sql("BEGIN; $change $undone ROLLBACK");
twins_match($node, 'SET TABLESPACE rolled back');
sql("BEGIN; $change SAVEPOINT s; $undone ROLLBACK TO s; $change COMMIT");
twins_match($node, 'SET TABLESPACE rolled back to a savepoint');
my $move = on_both('ALTER TABLE item SET TABLESPACE elsewhere');
sql("BEGIN; $change SAVEPOINT s; $change ROLLBACK TO s; $change $move $change COMMIT");
twins_match($node, 'SET TABLESPACE amid changes');
sql(on_both('ALTER INDEX item_pkey SET TABLESPACE elsewhere') . $change);
twins_match($node, 'an index moved');
crash($node);
twins_match($node, 'the moved table after a crash');

# Heap's index stays empty when a move and a TRUNCATE are rolled back, so the rows must come from the
# table. mmrel's index is verified.
my $check = <<~'SQL';
    SELECT count(*), sum(hashtext(scratch::text)) FROM scratch;
    SELECT count(*) FROM mmrel.tables
    WHERE CASE WHEN table_name = 'scratch'::regclass THEN NOT mmrel.verify(table_name) END
    SQL

# A temporary table has no log to be loaded from.
$before = memory_used($node);
for my $ending ('COMMIT', 'ROLLBACK', 'ROLLBACK TO s; COMMIT') {
    answers_match($node, <<~"SQL", "a temporary table moves, then $ending");
        CREATE TEMP TABLE scratch (LIKE item INCLUDING INDEXES);
        INSERT INTO scratch TABLE item;
        BEGIN;
        UPDATE scratch SET note = 'before' WHERE id % 3 = 0;
        SAVEPOINT s;
        ALTER TABLE scratch SET TABLESPACE elsewhere;
        DELETE FROM scratch WHERE id % 5 = 0;
        ALTER TABLE scratch SET TABLESPACE pg_default;
        ALTER TABLE scratch SET TABLESPACE elsewhere;
        SELECT count(*), sum(hashtext(scratch::text)) FROM scratch;
        $ending;
        UPDATE scratch SET id = -id WHERE id % 7 = 0;
        VACUUM ANALYZE scratch;
        SET enable_sort = off;
        SELECT count(*), sum(hashtext(t::text)) FROM (TABLE scratch ORDER BY id) t;
        SELECT reltablespace <> 0 FROM pg_class WHERE oid = 'scratch'::regclass;
        BEGIN; ALTER TABLE scratch SET TABLESPACE pg_default; TRUNCATE scratch; ROLLBACK;
        $check;
        BEGIN; TRUNCATE scratch; ALTER TABLE scratch SET TABLESPACE pg_default; ROLLBACK;
        $check;
        BEGIN; SAVEPOINT s;
        ALTER TABLE scratch SET TABLESPACE pg_default; DROP TABLE scratch;
        $ending;
        SQL
}
ok($node->poll_query_until('postgres', "SELECT used_bytes < $before + 1500000 FROM mmrel.memory"),
    'those tables have left no memory behind');

$node->stop;
done_testing();
