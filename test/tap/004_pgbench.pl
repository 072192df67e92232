# pgbench's TPC-B on mmrel tables: the balances add up, during the run and after kill -9.

use strict;
use warnings;

use IPC::Run;
use MmrelTest qw(crash start_node);
use PostgreSQL::Test::Utils;
use Test::More;

my $node = start_node('pgbench', settings => ['default_table_access_method = mmrel']);
sub sql { return $node->safe_psql('postgres', shift) }

my $balanced = <<~'SQL';
    (SELECT coalesce(sum(delta), 0) FROM pgbench_history) = ALL (ARRAY[
      (SELECT sum(abalance) FROM pgbench_accounts), (SELECT sum(tbalance) FROM pgbench_tellers),
      (SELECT sum(bbalance) FROM pgbench_branches)])
    SQL

sub books_are_sound {
    my ($name) = @_;
    is(sql("SELECT $balanced"), 't', "$name: the balances add up");
    is(sql(<<~'SQL'), 0, "$name: each account matches its history");
        SELECT count(*) FROM pgbench_accounts
        FULL JOIN (SELECT aid, sum(delta) FROM pgbench_history GROUP BY aid) h USING (aid)
        WHERE abalance IS DISTINCT FROM coalesce(sum, 0)
        SQL
    is(sql('SELECT sum(mmrel.verify(table_name)::int) FROM mmrel.tables'), 4, "$name: verified");
    return;
}

my $database = $node->connstr('postgres');
command_ok([ qw(pgbench --initialize --foreign-keys --quiet), $database ], 'pgbench initializes');
is(sql(q{SELECT count(*) FROM mmrel.indexes WHERE method = 'ttree'}), 3, 'its keys are ttrees');

# An auditor among the clients divides by zero if its snapshot shows half a transaction.
my $audit = $node->basedir . '/audit.sql';
append_to_file($audit, "SELECT 1 / ($balanced)::int;");
my @pgbench =
    (qw(pgbench --no-vacuum --client=8 --jobs=2 --builtin=tpcb-like@99), "--file=$audit\@1");
command_like([ @pgbench, '--transactions=300', $database ], qr{processed: 2400/2400},
    'eight clients');
books_are_sound('after the run');

for my $round (1 .. 2) {
    my $target = sql('SELECT count(*) + 1000 FROM pgbench_history');
    my $output = q{};
    my $clients = IPC::Run::start(
        [ @pgbench, '--protocol=prepared', '--time=300', $database ],
        '>&', \$output);
    sql('CHECKPOINT') if $round == 2;
    $node->poll_query_until('postgres', "SELECT count(*) > $target FROM pgbench_history");
    my $committed = sql('SELECT count(*) FROM pgbench_history');
    crash($node);
    $clients->finish;
    unlike($output, qr/ERROR/, "crash $round: no client met an error");
    cmp_ok(sql('SELECT count(*) FROM pgbench_history'), '>=', $committed,
        "crash $round: no commit is lost");
    books_are_sound("crash $round");
}

$node->stop;
done_testing();
