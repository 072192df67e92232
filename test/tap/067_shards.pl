# The example of two shards answers as local heap tables do, and leaves the work to the shards.

use strict;
use warnings;

use MmrelTest               qw(crash has_extensions start_node);
use PostgreSQL::Test::Utils qw(slurp_file);
use Test::More;

my $router = start_node('router');
plan skip_all => 'postgres_fdw is not installed' unless has_extensions($router, 'postgres_fdw');
my @shards = map { start_node("shard_$_") } 0, 1;
$_->safe_psql('postgres', slurp_file('shards/shard.sql')) for @shards;
$router->safe_psql(
    'postgres',
    slurp_file('shards/router.sql'),
    extra_params => [
        '-vdatabase=postgres',
        map { ("-vhost$_=" . $shards[$_]->host, "-vport$_=" . $shards[$_]->port) } 0, 1
    ]);

sub routed  { return $router->safe_psql('postgres', shift) }
sub on_heap { return routed('SET search_path = on_heap;' . shift) }

on_heap('CREATE TABLE account (LIKE public.account); CREATE TABLE payment (LIKE public.payment)');
$_->(<<~'SQL') for \&routed, \&on_heap;
    INSERT INTO account SELECT i, i % 7, 100 FROM generate_series(1, 2000) i;
    INSERT INTO payment SELECT i % 2000 + 1, i, i % 13 FROM generate_series(1, 20000) i;
    UPDATE account SET balance = balance - id WHERE region = 3;
    DELETE FROM payment WHERE amount = 0;
    BEGIN; DELETE FROM payment; ROLLBACK
    SQL
crash($shards[0]);
for my $shard (@shards) {
    cmp_ok($shard->safe_psql('postgres', 'ANALYZE; SELECT count(*) FROM account'),
        '>', 900, $shard->name . ' has its share');
}

my %REMOTE_WORK = (
    'SELECT * FROM account WHERE id = 42' => [ 1, qr/WHERE/ ],
    'SELECT a.id, sum(amount), max(balance) FROM account a JOIN payment ON account = id GROUP BY 1 ORDER BY 1'
        => [ 2, qr/sum\(.* JOIN .* GROUP BY/ ],
    'SELECT region, sum(amount) FROM account JOIN payment ON account = id WHERE amount > region + 9 GROUP BY 1 ORDER BY 1'
        => [ 2, qr/JOIN/ ]);
for my $query (sort keys %REMOTE_WORK) {
    my ($count, $work) = @{ $REMOTE_WORK{$query} };
    is(routed($query), on_heap($query), $query);
    is(scalar(grep {/Remote SQL: .*$work/} split /\n/, routed("EXPLAIN VERBOSE $query")),
        $count, "$count shards do the work");
}

$_->stop for $router, @shards;
done_testing();
