# pg_repack works on mmrel tables while they are written to, and keeps each table's access method
# whatever the default is.

use strict;
use warnings;

use Carp qw(croak);
use IPC::Run ();
use MmrelLoad qw(start_standby);
use MmrelTest qw(answers_match crash has_extensions on_both rows_match start_node twins_match);
use PostgreSQL::Test::Utils qw(append_to_file);
use Test::More;

my $node = start_node('repack', allows_streaming => 1, settings => ['autovacuum = off']);
plan skip_all => 'pg_repack is not installed' if !has_extensions($node, 'pg_repack');
sub sql { return $node->safe_psql('postgres', shift) }

# The dropped columns are of other widths than the integers that stand for them in the copy.
sql(on_both(<<~'SQL'));
    CREATE TABLE item (id int PRIMARY KEY, gone text, n int, gone_too uuid, body text, tags int[]);
    INSERT INTO item SELECT i, 'x', i, gen_random_uuid(), repeat(md5(i::text), CASE i % 100 WHEN 0 THEN 3000 ELSE 1 END),
                            ARRAY[i % 7, i % 11] FROM generate_series(1, 2000) i;
    ALTER TABLE item DROP gone, DROP gone_too, ADD late int DEFAULT 5;
    CREATE INDEX item_n ON item (n DESC); CREATE INDEX ON item USING hash (n);
    CREATE INDEX ON item (late, id); CREATE INDEX ON item ((n % 10)) WHERE n > 100;
    CREATE INDEX ON item USING gin (tags); CREATE INDEX ON item USING brin (n);
    ALTER TABLE item CLUSTER ON item_n;
    CREATE TABLE part (id int PRIMARY KEY, item int REFERENCES item) PARTITION BY HASH (id);
    CREATE TABLE part0 PARTITION OF part FOR VALUES WITH (MODULUS 2, REMAINDER 0);
    CREATE TABLE part1 PARTITION OF part FOR VALUES WITH (MODULUS 2, REMAINDER 1);
    INSERT INTO part SELECT i, i % 50 + 1 FROM generate_series(1, 500) i;
    CREATE TABLE vacant (id int PRIMARY KEY)
    SQL
sql('CREATE UNIQUE INDEX ON in_memory.item USING hash (id, late)');

my $standby = start_standby($node, 'standby');

my $METHODS = <<~'SQL';
    SELECT pg_class.oid::regclass, amname FROM pg_class JOIN pg_am ON pg_am.oid = relam
    WHERE relnamespace::regnamespace::text IN ('on_heap', 'in_memory', 'repack') ORDER BY 1
    SQL
my $methods = sql($METHODS);

my $THROUGH_INDEXES = <<~'SQL';
    SET enable_seqscan = off;
    SELECT count(*), sum(id) FROM item WHERE n BETWEEN 50 AND 900;
    SELECT count(*), sum(id) FROM item WHERE n = 77;
    SELECT count(*), sum(id) FROM item WHERE late = 5 AND id > 0;
    SELECT count(*), sum(id) FROM item WHERE n % 10 = 3 AND n > 100;
    SELECT count(*), sum(id) FROM item WHERE tags @> '{3}';
    SELECT count(*), sum(length(body)), sum(n) FROM part JOIN item ON item.id = part.item
    SQL

# One client, whose transactions change both twins.
my $script = $node->basedir . '/writes.sql';
append_to_file($script, <<~'SQL' . join(q{}, map { <<~"SQL" } qw(on_heap in_memory)) . "COMMIT;\n");
    \set id random(51, 2200)
    \set n random(1, 1000)
    BEGIN;
    SQL
    INSERT INTO $_.item VALUES (:id, :n, 'new', '{3}') ON CONFLICT (id) DO UPDATE SET n = :n;
    UPDATE $_.item SET body = left(body, -1) || 'x', tags = ARRAY[:n % 7] WHERE id = :id / 100 * 100;
    DELETE FROM $_.item WHERE id = :id + 1 AND :n % 3 = 0;
    UPDATE $_.part SET item = :n % 50 + 1 WHERE id = :n;
    SQL

my $WRITER = $node->connstr('postgres') . ' application_name=writer';

sub files {
    my ($kind) = @_;
    return split /\n/, sql(<<~"SQL");
        SELECT relfilenode FROM pg_class
        WHERE relnamespace::regnamespace::text IN ('on_heap', 'in_memory') AND relkind = '$kind'
        SQL
}

sub await_writers {
    my ($count) = @_;
    $node->poll_query_until('postgres', <<~"SQL") or croak "there are not $count writers";
        SELECT count(*) = $count FROM pg_stat_activity
        WHERE application_name = 'writer' AND query ~ 'on_heap|in_memory|BEGIN|COMMIT'
        SQL
    return;
}

sub repack {
    my ($default, @options) = @_;
    my $name = "default $default, options '@options'";
    my $kind = (grep { $_ eq '--only-indexes' } @options) ? 'i' : 'r';
    my %old  = map { $_ => 1 } files($kind);

    my ($ignored, $errors) = (q{}, q{});
    my $writer = IPC::Run::start(
        [ qw(pgbench -n -M prepared -R 300 -T 600 -f), $script, $WRITER ],
        '>', \$ignored, '2>', \$errors);
    await_writers(1);
    {
        local $ENV{PGOPTIONS} = "-c default_table_access_method=$default";
        $node->command_ok(
            [   qw(pg_repack --dbname postgres), @options,
                map { ("--table=$_.item", "--table=$_.vacant", "--parent-table=$_.part") }
                    qw(on_heap in_memory)
            ],
            $name);
    }
    $writer->signal('TERM');
    $writer->finish;
    await_writers(0);

    is($errors, q{}, "$name: no write failed");
    is(scalar(grep { $old{$_} } files($kind)), 0, "$name: all files are new");
    is(sql($METHODS), $methods, "$name: the methods are as they were");
    twins_match($node, $name);
    answers_match($node, $THROUGH_INDEXES, "$name: the indexes answer");
    is(sql(<<~'SQL'), 0, "$name: no other index stays in memory");
        SELECT count(*) FROM mmrel.tables t
        WHERE index_bytes > 1.5 * (SELECT sum(bytes) FROM mmrel.indexes i WHERE i.table_name = t.table_name)
        SQL
    return;
}

repack('heap');
repack('mmrel', '--no-order', '--jobs=2');
repack('heap',  '--order-by=id DESC');
repack('mmrel', '--only-indexes');

$node->wait_for_catchup($standby);
rows_match($standby, 'on the standby');
answers_match($standby, $THROUGH_INDEXES, 'and through its indexes');
$standby->stop;

crash($node);
twins_match($node, 'after a crash');
answers_match($node, $THROUGH_INDEXES, 'and through the indexes');

$node->stop;
done_testing();
