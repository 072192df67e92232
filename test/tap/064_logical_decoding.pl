# Output plugins print for an mmrel table what they print for its heap twin, and also the unchanged
# values that heap keeps in TOAST.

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
    UPDATE item SET amount = 7, note = $NOISE WHERE id = 3;
    UPDATE item SET amount = 7 WHERE id = 4;
    UPDATE item SET id = 5 WHERE id = 2;
    UPDATE item SET id = 6, code = 60, note = note || '' WHERE id = 3;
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
for my $plugin (sort keys %READERS) {
    note "skip $plugin is not installed" if !grep { $_ eq $plugin } @plugins;
}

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
    for qr/old-key: id\[integer\]:2/, qr/PREPARE TRANSACTION/,
    qr/TRUNCATE/;
like($streams{'pgoutput, FULL'}{mmrel}, qr/^\\x554f/m, 'pgoutput sends old rows');
is_deeply([ split /\n/, $streams{$_}{mmrel} ], [ split /\n/, $streams{$_}{heap} ], $_)
    for sort keys %streams;

# Whether heap leaves a value out depends on how it was stored, and on what the update does.
sub noise { return "(SELECT string_agg(md5(i::text), '') FROM generate_series(1, $_[0] / 32) i)" }
my $TOUCH   = 'UPDATE doc SET n = 1';
my $STORE   = 'INSERT INTO doc VALUES (1, 0, %s);';
my $STORAGE = 'ALTER TABLE doc ALTER body SET STORAGE %s;';
my $MEDIUM  = sprintf $STORE, noise(3200);
my $LARGE   = sprintf $STORE, $NOISE;
my %SENT    = (
    'a high target'      => "ALTER TABLE doc SET (toast_tuple_target = 8160); $MEDIUM $TOUCH",
    'a target now reset' => "ALTER TABLE doc SET (toast_tuple_target = 8160); $MEDIUM"
        . "ALTER TABLE doc RESET (toast_tuple_target); $TOUCH",
    (map { $_ => sprintf($STORAGE, $_) . $MEDIUM . $TOUCH } qw(PLAIN MAIN)),
    'formerly PLAIN' => sprintf($STORAGE, 'PLAIN')
        . $MEDIUM
        . sprintf($STORAGE, 'EXTERNAL')
        . $TOUCH,
    'formerly compressed' => sprintf($STORE, q{repeat('x', 100000)})
        . sprintf($STORAGE, 'EXTERNAL')
        . $TOUCH,
    'the same value again' => "$LARGE $TOUCH, body = $NOISE",
    'an upsert of it'      => "$LARGE INSERT INTO doc VALUES (1, 1, $NOISE)"
        . ' ON CONFLICT (id) DO UPDATE SET body = excluded.body',
    'the default of a new column' => 'INSERT INTO doc VALUES (1, 0); ALTER TABLE doc ADD more text DEFAULT '
        . $node->safe_psql('postgres', 'SELECT quote_literal(' . noise(3200) . ')')
        . "; $TOUCH",
);
my %LEFT_OUT = (
    'a value in TOAST'   => "$LARGE $TOUCH",
    'assigned to itself' => "$LARGE $TOUCH, body = body",
    'a new key'          => "$LARGE UPDATE doc SET id = 2",
    'identity FULL'      => "ALTER TABLE doc REPLICA IDENTITY FULL; $LARGE $TOUCH",
    'a key in TOAST'     => 'ALTER TABLE doc DROP CONSTRAINT doc_pkey, ADD PRIMARY KEY (body);'
        . sprintf($STORE, noise(2400))
        . $TOUCH,
);

# Returns the decoded update, and the value that it leaves in the table.
sub decode_update {
    my ($method, $statements) = @_;
    return split /\n/, $node->safe_psql($method, <<~"SQL");
        CREATE TABLE doc (id int PRIMARY KEY, n int, body text) USING $method;
        $statements;
        $READERS{test_decoding} WHERE data LIKE '%UPDATE:%';
        SELECT quote_literal(body) FROM doc;
        DROP TABLE doc
        SQL
}

my %decoded;
for my $method (qw(heap mmrel)) {
    $node->safe_psql($method,
        q{SELECT pg_create_logical_replication_slot('test_decoding', 'test_decoding')});
    my %cases = (%SENT, %LEFT_OUT);
    $decoded{$_}{$method} = [ decode_update($method, $cases{$_}) ] for keys %cases;
    $node->safe_psql($method, q{SELECT pg_drop_replication_slot('test_decoding')});
}
for my $case (sort keys %decoded) {
    my ($expected, $value) = @{ $decoded{$case}{heap} };
    my $left_out = $expected =~ s/unchanged-toast-datum/$value/;
    is(!!$left_out, exists $LEFT_OUT{$case}, "$case: what heap does");
    ok($decoded{$case}{mmrel}[0] eq $expected, "$case: mmrel sends the whole row");
}

$node->stop;
done_testing();
