# Subscriptions carry changes from heap to mmrel and from mmrel to heap, while the tables are written.

use strict;
use warnings;

use MmrelLoad qw(create_shop start_load stop_load);
use MmrelTest qw(on_both rows_match start_node twins_match);
use Test::More;

my @settings   = ('max_prepared_transactions = 4', 'logical_decoding_work_mem = 64kB');
my $publisher  = start_node('publisher',  allows_streaming => 'logical', settings => \@settings);
my $subscriber = start_node('subscriber', settings => \@settings);
sub change { return $publisher->safe_psql('postgres', shift) }

for my $node ($publisher, $subscriber) {
    create_shop($node);
    $node->safe_psql('postgres', on_both(<<~'SQL'));
        CREATE TABLE keyless (n int, note text);
        CREATE INDEX ON keyless (n);
        ALTER TABLE keyless REPLICA IDENTITY FULL
        SQL
}

# The subscriber has each table in the other method.
$subscriber->safe_psql('postgres', on_both('TRUNCATE client, sale') . <<~'SQL');
    ALTER SCHEMA on_heap RENAME TO swapped;
    ALTER SCHEMA in_memory RENAME TO on_heap;
    ALTER SCHEMA swapped RENAME TO in_memory
    SQL

sub same_on_both_servers {
    my ($name) = @_;
    local $Test::Builder::Level = $Test::Builder::Level + 1;
    my $digest = join q{;},
        map {"SELECT count(*), sum(hashtext(t::text)) FROM in_memory.$_ t"} qw(client sale keyless);
    change(q{SELECT pg_logical_emit_message(true, 'flush', '')});
    $publisher->wait_for_catchup('everything');
    is($subscriber->safe_psql('postgres', $digest), change($digest), "$name: mmrel to heap");
    rows_match($subscriber, "$name: heap to mmrel");
    return;
}

my $load = start_load($publisher);
change('CREATE PUBLICATION everything FOR ALL TABLES');
$subscriber->safe_psql('postgres',
          "CREATE SUBSCRIPTION everything CONNECTION '@{[ $publisher->connstr ]} dbname=postgres'"
        . ' PUBLICATION everything WITH (streaming = on, two_phase = on)');
$subscriber->poll_query_until('postgres', q{SELECT subtwophasestate = 'e' FROM pg_subscription});
stop_load($load);
same_on_both_servers('the first copy');

my $LARGE = <<~'SQL';
    INSERT INTO keyless SELECT i % 500, md5(i::text) FROM generate_series(1, 1000) i;
    SAVEPOINT s; UPDATE sale SET amount = -1; ROLLBACK TO s;
    UPDATE sale SET memo = (SELECT string_agg(md5(i::text), '') FROM generate_series(1, 400) i) WHERE id % 100 = 0;
    UPDATE sale SET amount = amount + 1;
    UPDATE keyless SET note = NULL WHERE n % 50 = 0;
    DELETE FROM keyless WHERE n % 50 = 1
    SQL
for my $end ('COMMIT', 'ROLLBACK',
    map {"PREPARE TRANSACTION 'p'; $_ PREPARED 'p'"} qw(COMMIT ROLLBACK))
{
    change('BEGIN;' . on_both($LARGE) . $end);
    same_on_both_servers("a streamed transaction and $end");
}
ok(
    $publisher->poll_query_until(
        'postgres', 'SELECT max(stream_txns) > 0 FROM pg_stat_replication_slots'
    ),
    'they were streamed'
);

$subscriber->safe_psql('postgres', 'DROP SUBSCRIPTION everything');

# An update that brings a row into a filter arrives as an insert, so it must have every value.
$_->safe_psql('postgres', on_both('CREATE TABLE doc (id int PRIMARY KEY, body text)'))
    for $publisher, $subscriber;
my $BODY = q{(SELECT string_agg(md5(i::text), '') FROM generate_series(1, 400) i)};
change(on_both("INSERT INTO doc VALUES (1, $BODY)") . <<~'SQL');
    CREATE PUBLICATION filtered FOR TABLE on_heap.doc WHERE (id > 1), in_memory.doc WHERE (id > 1)
    SQL
$subscriber->safe_psql('postgres',
          "CREATE SUBSCRIPTION filtered CONNECTION '@{[ $publisher->connstr ]} dbname=postgres'"
        . ' PUBLICATION filtered WITH (copy_data = off)');
change(on_both("UPDATE doc SET id = 2, body = $BODY"));
$subscriber->poll_query_until('postgres', 'SELECT count(*) = 1 FROM in_memory.doc');
is($subscriber->safe_psql('postgres', "SELECT body = $BODY FROM in_memory.doc"),
    't', 'a row that enters a filter has its large value');
$subscriber->safe_psql('postgres', 'DROP SUBSCRIPTION filtered');
twins_match($subscriber, 'the subscriber');
$_->stop for $subscriber, $publisher;
done_testing();
