# A published table can be written, unless a subscriber could be there to miss the changes.

use strict;
use warnings;

use MmrelTest qw(fails_with start_node);
use Test::More;

my $node = start_node('publications', settings => ['wal_level = replica']);
sub sql { return $node->safe_psql('postgres', shift) }

my @CHANGES = (
    'INSERT INTO item VALUES (2)', 'UPDATE item SET n = 1',
    'DELETE FROM item WHERE id > 1', "COPY item (id) FROM stdin;\n3\n\\.\n");

sql(<<~'SQL');
    CREATE TABLE item (id int PRIMARY KEY, n int) USING mmrel;
    INSERT INTO item VALUES (1, 0);
    CREATE PUBLICATION items FOR TABLE item;
    SQL
is(sql(join(';', @CHANGES) . 'TABLE item ORDER BY id'), "1|1\n3|",
    'changes under wal_level = replica');

$node->append_conf('postgresql.conf', 'wal_level = logical');
$node->restart;
fails_with($node, $_, qr/0A000/, 'under logical, ' . (split)[0] . ' is refused') for @CHANGES;
is(sql('TABLE item ORDER BY id'), "1|1\n3|", 'the table is unchanged, and can be read');

sql('DROP PUBLICATION items; CREATE PUBLICATION everything FOR ALL TABLES');
fails_with($node, $CHANGES[0], qr/0A000/, 'so it is in a publication of all tables');
is(sql("DROP PUBLICATION everything; $CHANGES[0] RETURNING id"), 2, 'but not once that is dropped');

$node->stop;
done_testing();
