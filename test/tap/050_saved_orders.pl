# An index comes back from its saved order, which is never trusted unless it fits.

use strict;
use warnings;

use File::Copy qw(copy);
use MmrelTest qw(
    answers_match change_settings crash fails_with on_both overwrite recovery_figure start_node
    twins_match
);
use Test::More;

my $node = start_node(
    'orders',
    extra    => [ '--data-checksums', '--encoding=UTF8' ],
    settings => [
        'autovacuum = off', 'mmrel.recovery_processor = off',
        'enable_seqscan = off', 'enable_bitmapscan = off'
    ]);
sub sql { return $node->safe_psql('postgres', shift) }
sub loaded { return recovery_figure($node, 'item', 'partitions_loaded') }
sub save { return sql(q{SELECT mmrel.checkpoint('in_memory.item')}) }

sub order_of {
    my ($index, $expression) = @_;
    return sql("SELECT $expression FROM mmrel.orders WHERE index_name = 'in_memory.$index'::regclass");
}
sub file_of { return $node->data_dir . q{/} . sql("SELECT pg_relation_filepath('in_memory.$_[0]')") }

sql(on_both(<<~'SQL'));
    CREATE TABLE item (id int PRIMARY KEY, code int, name text, n int, padding text);
    INSERT INTO item SELECT i, i * 7919 % 40009, md5(i::text), 0, repeat('p', 60)
    FROM generate_series(1, 40000) i;
    CREATE UNIQUE INDEX item_code ON item (code);
    CREATE INDEX item_name ON item USING hash (name)
    SQL
my $partitions = loaded();
save();
is(order_of('item_code', 'built_from, saved_entries'), 'rows|40000', 'a checkpoint saves the order');
cmp_ok(order_of('item_pkey', 'saved_bytes'), '<', 40000, 'in under a byte a row if the rows are in it');
cmp_ok(order_of('item_code', 'saved_bytes'), '<', 3 * 40000, 'and under three if they are not');
my $size = -s file_of('item_code');
sql(on_both('UPDATE item SET n = 1 WHERE id % 100 = 0'));
save();
is(-s file_of('item_code'), $size, 'updates of other columns save nothing');

crash($node);
answers_match($node, 'SELECT * FROM item WHERE id = 20000', 'a look-up after a crash');
is(loaded(), 1, 'recovers one partition');
answers_match($node, q{SELECT * FROM item WHERE name = md5('3')}, 'one through a hash index');
answers_match($node, 'SELECT id FROM item WHERE code = 123 OR code = -1', 'one by a scattered key');
is(loaded(), 3, 'each recover one more');
answers_match($node, <<~'SQL', 'writes');
    UPDATE item SET n = 2 WHERE id = 20001 RETURNING *;
    UPDATE item SET code = 50000 WHERE id = 20002 RETURNING *;
    DELETE FROM item WHERE id = 20003 RETURNING *;
    INSERT INTO item VALUES (20003, -1, 'again'), (20004, -2, 'taken') ON CONFLICT DO NOTHING RETURNING *;
    SQL
fails_with($node, 'INSERT INTO in_memory.item VALUES (4, -4)', '23505', 'a saved key is taken');
cmp_ok(loaded(), '<=', 5, 'load little either');
is(sql('SELECT bool_or(loaded) FROM mmrel.indexes'), 'f', 'and leave the indexes partial');

crash($node);
answers_match($node, 'SELECT * FROM item WHERE code IN (-1, 50000)', 'rows that came since are found');
cmp_ok(order_of('item_code', 'patched_rows'), '<', 40000 / $partitions * 3, 'with few others sorted');
sql('SELECT count(*) FROM in_memory.item WHERE n >= 0; SELECT FROM in_memory.item WHERE code = 1');
is(sql(q{SELECT loaded FROM mmrel.indexes WHERE index_name = 'in_memory.item_code'::regclass}),
    't', 'once the table is in memory, the next use makes the index whole');
twins_match($node, 'built from saved orders');
is(sql('SELECT DISTINCT built_from FROM mmrel.orders'), 'saved order', 'none of them by a sort');

# Calls $harm with the index's file while the server is down, and then reads through the index.
sub after_harm {
    my ($name, $source, $harm) = @_;
    my $file = file_of('item_code');
    $node->stop;
    $harm->($file);
    $node->start;
    answers_match($node, 'SELECT id FROM item WHERE code > 100 ORDER BY code', "$name: the rows");
    twins_match($node, $name);
    is(order_of('item_code', 'built_from'), $source, "$name: built from $source");
    sql('REINDEX INDEX in_memory.item_code');
    return save();
}

sql('REINDEX INDEX in_memory.item_code');
save();
after_harm('a damaged root', 'rows', sub { overwrite(shift, 60, 'harm') });
after_harm('damage in the middle', 'rows', sub { overwrite(shift, 5 * 8192 + 500, 'harm') });
after_harm('a page of zeros', 'rows', sub { overwrite(shift, 3 * 8192, "\0" x 8192) });
after_harm('a cut file', 'rows', sub { truncate shift, 4 * 8192 });

my $kept = $node->basedir . '/kept';
sub keep { sql('CHECKPOINT'); return copy(file_of(shift), $kept) || BAIL_OUT("cannot copy: $!") }
keep('item_code');
sql(on_both('DELETE FROM item WHERE id % 3 = 0 AND id < 9000') . 'VACUUM in_memory.item');
sql(on_both(q{INSERT INTO item SELECT -i, 60000 - i, i FROM generate_series(1, 2000) i}));
save();
after_harm('an older order, with slots used again', 'saved order', sub { copy($kept, shift) });
keep('item_code');
sql('VACUUM FULL in_memory.item');
after_harm('the order of another file', 'rows', sub { copy($kept, shift) });

# A transaction that is open at the save has entries that never commit, and one that commits later.
sql('REINDEX TABLE in_memory.item');
my ($aborts, $commits) = map { $node->background_psql('postgres') } 1 .. 2;
$aborts->query_safe('BEGIN;' . on_both(q{INSERT INTO item VALUES (70000, 70000, 'never')}));
$commits->query_safe('BEGIN;' . on_both(q{INSERT INTO item VALUES (70001, 70001, 'later')}));
save();
$commits->query_safe('COMMIT');
$aborts->query_safe('ROLLBACK');
$_->quit for $aborts, $commits;
crash($node);
answers_match($node, 'SELECT * FROM item WHERE code >= 70000', 'transactions that were open at the save');
twins_match($node, 'after them');

sql('BEGIN; TRUNCATE in_memory.item;'
        . q{SELECT mmrel.checkpoint('in_memory.item'); ROLLBACK});
crash($node);
twins_match($node, 'a checkpoint in a transaction that is rolled back');

SKIP: {
    skip 'the server has no ICU', 3 if !sql(q{SELECT true FROM pg_collation WHERE collname = 'sv-x-icu'});
    sql(<<~'SQL');
        CREATE COLLATION drifting (provider = icu, locale = 'de');
        CREATE TABLE in_memory.word (word text COLLATE drifting PRIMARY KEY) USING mmrel;
        INSERT INTO in_memory.word VALUES ('a'), (U&'\00e4'), ('z');
        SELECT mmrel.checkpoint('in_memory.word')
        SQL
    my $order = q{SELECT string_agg(ascii(word)::text, ' ') FROM (TABLE in_memory.word ORDER BY 1) w};
    $node->restart;
    is(sql($order) . order_of('word_pkey', 'built_from'), '97 228 122saved order', 'in a collation');
    my $column = $node->pg_version >= 17 ? 'colllocale' : 'colliculocale';
    sql("UPDATE pg_collation SET $column = 'sv', collversion = NULL WHERE collname = 'drifting'");
    $node->restart;
    is(sql($order), '97 122 228', 'a new version of the collation');
    is(order_of('word_pkey', 'built_from'), 'rows', 'has the rows sorted again');
    sql('DROP TABLE in_memory.word');
}

change_settings($node, recovery_processor => 'on');
sql('REINDEX INDEX in_memory.item_code');
ok( $node->poll_query_until('postgres',
        q{SELECT saved_entries > 0 FROM mmrel.orders WHERE index_name = 'in_memory.item_code'::regclass}),
    'a worker saves the order of a large table');
sql('CHECKPOINT');
crash($node);
twins_match($node, 'saved by the worker');
is(order_of('item_code', 'built_from'), 'saved order', 'and that order is used');

$node->stop;
done_testing();
