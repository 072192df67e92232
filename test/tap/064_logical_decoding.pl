# Output plugins print for an mmrel table what they print for its heap twin.

use strict;
use warnings;

use MmrelTest qw(start_node);
use Test::More;

my $node = start_node(
    'decoding',
    settings => [
        'wal_level = logical',
        'max_replication_slots = 4',
        'max_prepared_transactions = 2',
        'autovacuum = off'
    ]);

my $NOISE   = q{(SELECT string_agg(md5(i::text), '') FROM generate_series(1, 400) i)};
my $CHANGES = <<~"SQL";
    INSERT INTO item VALUES (1, 10, 'short', 1.5), (2, 20, NULL, NULL), (3, 30, $NOISE, 0), (4, 40, repeat('ab', 3000), 0);
    UPDATE item SET amount = 7 WHERE id = 1;
    UPDATE item SET amount = 7 WHERE id = 3;
    UPDATE item SET amount = 7 WHERE id = 4;
    UPDATE item SET id = 5 WHERE id = 2;
    UPDATE item SET id = 6, code = 60 WHERE id = 3;
    UPDATE item SET note = note || '!' WHERE id = 6;
    INSERT INTO item VALUES (1, 11) ON CONFLICT (id) DO UPDATE SET code = 12;
    INSERT INTO item VALUES (1, 13), (7, 70) ON CONFLICT DO NOTHING;
    BEGIN;
    DELETE FROM item WHERE id = 6;
    SAVEPOINT s; UPDATE item SET note = 'undone'; ROLLBACK TO s;
    SAVEPOINT t; UPDATE item SET note = 'kept' WHERE id = 7; RELEASE t;
    SELECT FROM item WHERE id = 1 FOR UPDATE;
    COMMIT;
    BEGIN; DELETE FROM item; ROLLBACK;
    BEGIN; INSERT INTO item VALUES (8, 80); PREPARE TRANSACTION 'kept'; COMMIT PREPARED 'kept';
    ALTER TABLE item ADD extra text DEFAULT 'by default';
    ALTER TABLE item DROP amount;
    UPDATE item SET code = 81 WHERE id = 8;
    COPY item FROM stdin;
    9\t90\tcopied\t\\N
    \\.
    VACUUM FULL item;
    MERGE INTO item USING (VALUES (9), (10)) v (id) ON item.id = v.id
        WHEN MATCHED THEN DELETE WHEN NOT MATCHED THEN INSERT VALUES (v.id, 100);
    TRUNCATE item;
    SQL

my %READERS = (
    test_decoding =>
        q{SELECT data FROM pg_logical_slot_get_changes('test_decoding', NULL, NULL, 'include-xids', '0', 'skip-empty-xacts', '1')},
    wal2json =>
        q{SELECT data FROM pg_logical_slot_get_changes('wal2json', NULL, NULL, 'format-version', '2', 'include-transaction', '0')},

    # The rows' messages, without the table's oid.
    pgoutput =>
        q{SELECT overlay(data PLACING '' FROM 2 FOR 4) FROM pg_logical_slot_get_binary_changes(
        'pgoutput', NULL, NULL, 'proto_version', '1', 'publication_names', 'items') WHERE chr(get_byte(data, 0)) IN ('I', 'U', 'D')}
);

if ($node->safe_psql('postgres', q{SELECT current_setting('output_plugin_libraries', true)})) {
    $node->append_conf('postgresql.conf',
        "output_plugin_libraries = '@{[ join ', ', keys %READERS ]}'");
    $node->restart;
}
my @plugins = grep { !$node->psql('postgres', "LOAD '$_'") } sort keys %READERS;
note "the installed plugins are @plugins";

# Each twin has a database, so that even the names are the same.
my %streams;
for my $method (qw(heap mmrel)) {
    $node->safe_psql('postgres', "CREATE DATABASE $method TEMPLATE postgres");
    my $sql = sub { $node->safe_psql($method, "SET default_table_access_method = $method; $_[0]") };
    $sql->('CREATE PUBLICATION items');
    $sql->("SELECT pg_create_logical_replication_slot('$_', '$_', false, '$_' = 'test_decoding')")
        for @plugins;
    for my $identity ('DEFAULT', 'FULL', 'USING INDEX item_code_key', 'NOTHING') {
        $sql->(
            <<~"SQL" . ($identity eq 'NOTHING' ? q{} : 'ALTER PUBLICATION items ADD TABLE item;') . "$CHANGES DROP TABLE item");
            CREATE TABLE item (id int PRIMARY KEY, code int NOT NULL UNIQUE, note text, amount numeric);
            ALTER TABLE item REPLICA IDENTITY $identity;
            SQL
        $streams{"$_, $identity"}{$method} = $sql->($READERS{$_}) =~ s/^message.*\n//mgr
            for @plugins;
    }
    $sql->("SELECT pg_drop_replication_slot('$_')") for @plugins;
}

like($streams{'test_decoding, DEFAULT'}{mmrel}, $_, "the stream has $_")
    for qr/old-key: id\[integer\]:2/, qr/unchanged-toast-datum/, qr/PREPARE TRANSACTION/,
    qr/TRUNCATE/;
like($streams{'pgoutput, FULL'}{mmrel}, qr/^\\x554f/m, 'pgoutput sends old rows');
is_deeply([ split /\n/, $streams{$_}{mmrel} ], [ split /\n/, $streams{$_}{heap} ], $_)
    for sort keys %streams;

$node->stop;
done_testing();
