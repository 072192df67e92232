# Clients move, replace and lock rows at random while others read. Every transaction keeps the number
# of rows and their total, so every snapshot must show the same two figures by every route.

use strict;
use warnings;

use MmrelTest qw(crash start_node);
use PostgreSQL::Test::Utils;
use Test::More;

my $node = start_node('clients', settings => ['autovacuum = off']);
sub sql { return $node->safe_psql('postgres', shift) }

sql(<<~'SQL');
    CREATE TABLE purse (id int PRIMARY KEY, place int, coins int, label text) USING mmrel;
    CREATE INDEX ON purse (place);
    CREATE INDEX ON purse (label DESC, id);
    INSERT INTO purse SELECT i, i, 100, 'label ' || i FROM generate_series(1, 300) i;
    CREATE TABLE visit (id int PRIMARY KEY, n int) USING mmrel;
    CREATE TABLE visit_log (id int) USING heap;
    SQL

my $sound = 'count(*) = 300 AND count(DISTINCT id) = 300 AND sum(coins) = 30000';
my %scripts = (
    'transfer@6' => <<~'SQL',
        BEGIN;
        SELECT FROM purse WHERE id IN (:a, :b) ORDER BY id FOR NO KEY UPDATE;
        UPDATE purse SET coins = coins - 1 WHERE id = :a;
        UPDATE purse SET coins = coins + 1 WHERE id = :b;
        COMMIT;
        SQL
    'move@6' =>
        q{UPDATE purse SET place = :b * :a, label = lpad(:b::text, :b, 'label ') WHERE id = :a;},
    'replace@3' => <<~'SQL',
        WITH gone AS (DELETE FROM purse WHERE id = :a + 200 RETURNING *) INSERT INTO purse TABLE gone;
        SQL
    'abort@3' => <<~'SQL',
        BEGIN;
        UPDATE purse SET coins = 0 WHERE id = :a;
        SAVEPOINT s;
        UPDATE purse SET place = -1, label = 'aborted' WHERE id = :a;
        INSERT INTO purse SELECT 1000 * (1 + :client_id) + i, :b, 1, 'x' FROM generate_series(1, 20) i;
        ROLLBACK;
        SQL
    'share@2' => 'SELECT 1 / count(*) FROM (SELECT FROM purse WHERE id = :a FOR KEY SHARE) locked;',
    'upsert@3' => <<~'SQL',
        WITH counted AS (INSERT INTO visit VALUES (:a, 1) ON CONFLICT (id) DO UPDATE SET n = visit.n + 1
                         RETURNING id)
        INSERT INTO visit_log TABLE counted;
        SQL
    'audit@3' => <<~"SQL",
        BEGIN;
        SELECT 1 / ($sound)::int FROM purse;
        SET LOCAL enable_seqscan = off;
        SET LOCAL enable_sort = off;
        SELECT 1 / ($sound)::int FROM purse WHERE place > 0;
        SELECT 1 / ($sound)::int FROM (TABLE purse ORDER BY label) ordered;
        SELECT 1 / ($sound)::int FROM (TABLE purse ORDER BY id DESC) ordered;
        COMMIT;
        SQL

    # One client does all maintenance, since these commands can deadlock with each other.
    'maintain@2' => <<~'SQL',
        \if :client_id = 0 AND :a <= 30
          REINDEX TABLE CONCURRENTLY purse;
        \elif :client_id = 0
          VACUUM purse;
        \endif
        SQL
);

my @files;
for my $name (sort keys %scripts) {
    my $path = $node->basedir . q{/} . $name =~ s/@.*//r;
    append_to_file($path, "\\set a random(1, 100)\n\\set b random(1, 200)\n$scripts{$name}");
    push @files, '--file=' . $node->basedir . "/$name";
}

sub tables_are_sound {
    my ($when) = @_;
    is(sql("SELECT $sound FROM purse"), 't', "$when: no coin is lost");
    is(
        sql(
            '(TABLE visit EXCEPT SELECT id, count(*) FROM visit_log GROUP BY id) UNION ALL
            (SELECT id, count(*) FROM visit_log GROUP BY id EXCEPT TABLE visit)'),
        q{},
        "$when: every upsert counted once");
    is(sql(q{SELECT mmrel.verify('purse') AND mmrel.verify('visit')}), 't', "$when: verified");
    return;
}

for my $level ('read committed', 'repeatable read') {
    sql("ALTER DATABASE postgres SET default_transaction_isolation = '$level'");

    # The clients also race to load the tables and their indexes.
    $node->restart;
    command_like(
        [
            qw(pgbench --no-vacuum --client=8 --jobs=2 --transactions=600 --max-tries=1000),
            @files, $node->connstr('postgres') ],
        qr{processed: 4800/4800},
        "$level: every snapshot is sound");
    tables_are_sound($level);
}

my $rows = sql('TABLE purse ORDER BY id');
crash($node);
is(sql('TABLE purse ORDER BY id'), $rows, 'the log reproduces the interleaved changes');
tables_are_sound('after a crash');

$node->stop;
done_testing();
