# Without shared_preload_libraries the user is told what to do, and loses nothing.

use strict;
use warnings;

use MmrelTest qw(fails_with on_both start_node twins_match);
use Test::More;

my $node = start_node('no_preload');
$node->safe_psql('postgres', on_both(<<~'SQL') . 'CREATE DATABASE other');
    CREATE TABLE item (id int PRIMARY KEY, note text);
    INSERT INTO item SELECT i, md5(i::text) FROM generate_series(1, 3000) i
    SQL

$node->adjust_conf('postgresql.conf', 'shared_preload_libraries', q{''});
$node->restart;

my $advice = qr/55000.*HINT:[^\n]*shared_preload_libraries/s;
fails_with($node, "\\connect other\nCREATE EXTENSION mmrel", $advice, 'CREATE EXTENSION');
is(
    $node->safe_psql('other', q{SELECT count(*) FROM pg_am WHERE amname = 'mmrel'}),
    0, 'and it leaves nothing behind');

for my $statement (
    'SELECT count(*) FROM in_memory.item',
    'SELECT * FROM in_memory.item WHERE id = 1',
    'INSERT INTO in_memory.item VALUES (0)',
    'UPDATE in_memory.item SET note = NULL',
    'DELETE FROM in_memory.item',
    'COPY in_memory.item TO stdout',
    'TRUNCATE in_memory.item',
    'VACUUM in_memory.item',
    'ANALYZE in_memory.item',
    'CREATE INDEX ON in_memory.item (note)',
    'REINDEX TABLE in_memory.item',
    'ALTER TABLE in_memory.item SET ACCESS METHOD heap',
    'ALTER TABLE on_heap.item SET ACCESS METHOD mmrel',
    'CREATE TABLE another (id int) USING mmrel',
    q{SELECT mmrel.verify('in_memory.item')},
    'TABLE mmrel.tables',
    'TABLE mmrel.memory',
    )
{
    fails_with($node, $statement, $advice, $statement);
}

# By now the session has loaded the library, which must not pass for a preload.
my (undef, undef, $errors) = $node->psql(
    'postgres', 'TABLE in_memory.item; TABLE in_memory.item',
    on_error_stop => 0);
is(scalar(() = $errors =~ /HINT:.*shared_preload_libraries/g), 2,
    'a second attempt fails likewise');
is($node->safe_psql('postgres', 'SELECT count(*) FROM on_heap.item'), 3000, 'heap tables work');

$node->append_conf('postgresql.conf', q{shared_preload_libraries = 'mmrel'});
$node->restart;
twins_match($node, 'with the preload back');

$node->stop;
done_testing();
