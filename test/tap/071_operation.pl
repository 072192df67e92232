# What an administrator sees and can forbid, and the SQL of the README and of the manual's alerts.

use strict;
use warnings;

use MmrelTest               qw(fails_with processor_pid start_node);
use PostgreSQL::Test::Utils qw(slurp_file);
use Test::More;

my $node = start_node('operation',
    settings =>
        [ 'mmrel.memory_limit = 32MB', 'mmrel.eviction = off', 'max_prepared_transactions = 1',
          'autovacuum = off' ]);
sub sql         { return $node->safe_psql('postgres', shift) }
sub examples_in { return join q{}, slurp_file(shift) =~ /^```sql\n(.*?)^```/gms }

sql('CREATE DATABASE newcomer');
like(
    $node->safe_psql('newcomer', examples_in('README.md')),
    qr/\Aaccount[|]100000[|]\d+ kB\z/,
    'the README runs'
);
sql('DROP DATABASE newcomer');

sql('CREATE TABLE item (id int PRIMARY KEY, note text) USING mmrel; CREATE TABLE plain (id int)');
my $ALERTS = examples_in('operation.md') =~ s/\A.*?(?=^-- Memory)//msr;
is(sql($ALERTS), q{}, 'no alert on a quiet server');

sub warnings_of {
    my ($rows) = @_;
    return (
        $node->psql(
            'postgres',
            "INSERT INTO item SELECT i, repeat('x', 1000) FROM generate_series($rows) i"
        ))[2];
}
is(warnings_of('1, 20000'), q{}, 'no warning while there is room');
like(
    warnings_of('20001, 27000'),
    qr/\A[^\n]*WARNING: .* nearly full\nDETAIL: .*32 MB.*\nHINT: .*\z/,
    'one warning before memory is full'
);
like(sql($ALERTS), qr/^\d+[|]33554432$/, 'and an alert');
sql('TRUNCATE item');

is(sql('SELECT count(*) FROM mmrel.horizon WHERE holder !~ $$mmrel$$'),
    0, 'nobody holds old versions back');
my $reader = $node->background_psql('postgres');
my $pid    = $reader->query_safe('BEGIN ISOLATION LEVEL REPEATABLE READ; SELECT pg_backend_pid()');
sql(q{INSERT INTO item VALUES (1); BEGIN; INSERT INTO item VALUES (2); PREPARE TRANSACTION 'p'});
ok($node->poll_query_until('postgres', "SELECT pid = $pid AND xid_age = 2 FROM mmrel.horizon"),
    'a reader does');
$reader->quit;
ok(
    $node->poll_query_until(
        'postgres', q{SELECT holder = 'prepared transaction' FROM mmrel.horizon}
    ),
    'then a prepared transaction'
);
sql(q{COMMIT PREPARED 'p'});

my $event = $node->pg_version >= 17 ? 'MmrelProcessorMain' : 'Extension';
ok(
    $node->poll_query_until(
        'postgres',
        "SELECT wait_event = '$event' FROM pg_stat_activity WHERE pid = " . processor_pid($node)
    ),
    "the idle worker waits for $event"
);

sql(<<~'SQL');
    CREATE ROLE guest LOGIN;
    GRANT CREATE ON SCHEMA public TO guest;
    ALTER TABLE item OWNER TO guest;
    ALTER TABLE plain OWNER TO guest;
    ALTER ROLE guest SET mmrel.allow_tables = off
    SQL
fails_with($node, "\\connect - guest\n$_", qr/42501/, "forbidden: $_")
    for 'CREATE TABLE t (id int) USING mmrel', 'CREATE TEMP TABLE t USING mmrel AS SELECT 1',
    'CREATE MATERIALIZED VIEW v USING mmrel AS SELECT 1',
    'ALTER TABLE plain SET ACCESS METHOD mmrel',
    'SET mmrel.allow_tables = on';
is(
    sql(
        "\\connect - guest\nVACUUM FULL item; TRUNCATE item; ALTER TABLE item SET ACCESS METHOD heap; SELECT 1"
    ),
    1,
    'an existing table can be rewritten, and can leave'
);

$node->stop;
done_testing();
