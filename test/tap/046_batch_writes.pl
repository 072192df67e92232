# Statements that change or lock the rows that mmrel's own nodes find. Each waits for a transaction
# that has changed those rows, and must then recheck them, or fail, as it does on heap.

use strict;
use warnings;

use MmrelRaces qw(session start_race_node stop_with_sessions);
use MmrelTest qw(on_both twins_match);
use Test::More;

my $node = start_race_node('batch_writes',
    settings => [ 'mmrel.batch_cost_scale = 0.0001', 'max_parallel_workers_per_gather = 0' ]);
my ($waiter, $rival) = map { session($node) } 1 .. 2;

# Each child has its own parent. There are more than fit in a batch.
$rival->run(on_both(<<~'SQL'));
    CREATE TABLE original AS SELECT id, CASE id WHEN 100 THEN -1 ELSE id END AS n FROM generate_series(1, 1200) id;
    CREATE TABLE parent (id int PRIMARY KEY, n int);
    CREATE TABLE child (id int PRIMARY KEY, parent int REFERENCES parent INITIALLY DEFERRED, n int);
    CREATE INDEX ON parent USING hash (id); CREATE INDEX ON child (parent);
    CREATE TABLE copy (id int, n int);
    INSERT INTO parent TABLE original; INSERT INTO child SELECT id, id, n FROM original;
    ANALYZE parent, child
    SQL

# Rows that still qualify, no longer do, only now do, get another partner, change twice, or go.
my $updates = <<~'SQL';
    UPDATE child SET n = n + 1 WHERE id IN (10, 80, 1110); UPDATE parent SET n = n + 2 WHERE id IN (10, 60, 80, 1120);
    UPDATE child SET n = -1 WHERE id = 20; UPDATE parent SET n = -1 WHERE id = 70;
    UPDATE child SET n = 1 WHERE id = 100; UPDATE parent SET n = 1 WHERE id = 100;
    UPDATE child SET parent = 31 WHERE id = 30;
    UPDATE parent SET id = 5090 WHERE id = 90; UPDATE child SET parent = 5090 WHERE id = 90;
    UPDATE child SET n = n * 2 WHERE id = 80; UPDATE parent SET n = n * 3 WHERE id = 80
    SQL
my $deletes = 'DELETE FROM child WHERE id IN (40, 50, 1130); DELETE FROM parent WHERE id IN (50, 1130)';
my $touched = 'id IN (10, 20, 30, 40, 50, 60, 70, 80, 90, 100, 1110, 1120, 1130, 5090)';
my $restore = <<~"SQL";
    BEGIN; DELETE FROM child WHERE $touched; DELETE FROM parent WHERE $touched;
    INSERT INTO parent SELECT * FROM original WHERE $touched;
    INSERT INTO child SELECT id, id, n FROM original WHERE $touched; COMMIT
    SQL
my $contents = join q{;}, map {"SELECT '$_', count(*), sum(hashtext(t::text)) FROM $_ t"} qw(parent child copy);

# What the rival does. The waiter waits at the first changed row that it meets.
my %COURSES = (
    'updates committed'   => [ "$updates; $deletes", 'COMMIT' ],
    'deletes committed'   => [ $deletes,             'COMMIT' ],
    'updates rolled back' => [ "$updates; $deletes", 'ROLLBACK' ]);

# Returns the statement's plan, and its sorted rows and what it left in the tables, or its error.
sub race {
    my ($schema, $statement, $settings, $isolation, $course) = @_;
    my ($changes, $ending) = @{ $COURSES{$course} };
    $rival->run("SET search_path = $schema; BEGIN; $changes");
    my $plan = $waiter->run("RESET ALL; SET search_path = $schema; $settings;"
            . "BEGIN ISOLATION LEVEL $isolation; EXPLAIN (COSTS OFF) $statement");
    $waiter->block_on('lock', $statement);
    $rival->run($ending);
    my $outcome = join "\n", sort split /\n/, $waiter->finish;
    $outcome .= "\n" . $waiter->run("RESET ALL; SET search_path = $schema; $contents") if $outcome !~ /ERROR/;
    $waiter->run('ROLLBACK');
    $rival->run($restore) if $ending eq 'COMMIT';
    return ($plan, $outcome);
}

# Heap runs each race once, since its outcome does not depend on the settings.
my %on_heap;

sub races_agree {
    my ($feature, $statement, $settings) = @_;
    local $Test::Builder::Level = $Test::Builder::Level + 1;
    for my $isolation ('READ COMMITTED', 'REPEATABLE READ') {
        for my $course (sort keys %COURSES) {
            my $name = "$feature, $isolation, $course: $statement";

            my $wanted = $on_heap{"$isolation $course $statement"} //=
                (race('on_heap', $statement, q{}, $isolation, $course))[1];
            my ($plan, $outcome) = race('in_memory', $statement, $settings, $isolation, $course);
            like($plan, qr/$feature/, "plan of $name");
            is($outcome, $wanted, $name);

            # An upsert has no conflict with a row that is gone.
            my $conflicts = $statement =~ /ON CONFLICT/ ? qr/updates committed/ : qr/committed/;
            my $fails     = $isolation eq 'REPEATABLE READ' && $course =~ $conflicts;
            like($wanted, $fails ? qr/\AERROR 40001\z/ : qr/\A(?!.*ERROR)/s, 'with the expected outcome');
        }
    }
    return;
}

sub only {
    my ($kept) = @_;
    return join q{;}, map {"SET mmrel.enable_$_ = off"}
        grep { $_ ne $kept } qw(link_join tree_merge tree_join hash_index_join hash_join sort_merge nested_loop);
}

my $upsert = 'ON CONFLICT (id) DO UPDATE SET n = child.n + excluded.n RETURNING *';

# The rival moves a row out of the index condition, as well as out of the filter.
my %SCANS = (
    'mmrel Scan'       => 'SET enable_indexscan = off; SET enable_bitmapscan = off',
    'mmrel Index Scan' => 'SET enable_seqscan = off');
my $some = 'c.parent BETWEEN 5 AND 1150 AND c.id % 10 = 0 AND c.n >= 0';
for my $scan (sort keys %SCANS) {
    races_agree("$scan\\) on child c", $_, $SCANS{$scan})
        for "UPDATE child c SET n = n + 1000 WHERE $some RETURNING *",
        "DELETE FROM child c WHERE $some RETURNING *",
        "MERGE INTO child c USING (VALUES (7)) v (n) ON $some WHEN MATCHED THEN UPDATE SET n = c.n + v.n",
        "INSERT INTO child SELECT * FROM child c WHERE $some $upsert",
        "INSERT INTO copy SELECT id, n FROM child c WHERE $some FOR SHARE RETURNING *",
        "SELECT * FROM child c WHERE $some FOR UPDATE",
        "SELECT * FROM child c WHERE $some ORDER BY parent LIMIT 9 FOR UPDATE";
}

my %JOINS = (
    link_join       => 'Link Join',
    tree_merge      => 'Tree Merge',
    tree_join       => 'Tree Join',
    hash_index_join => 'Hash Index Join',
    hash_join       => 'Hash Join',
    sort_merge      => 'Sort Merge',
    nested_loop     => 'Nested Loop');
for my $method (sort keys %JOINS) {
    my ($key, $settings) = ('p.id = c.parent', only($method));
    ($key, $settings) = ('p.id BETWEEN c.parent AND c.parent AND p.id % 10 = 0', "$settings; $SCANS{'mmrel Scan'}")
        if $method eq 'nested_loop';
    my $children = 'c.id % 10 = 0 AND c.n >= 0';
    my $pairs    = "$key AND p.n >= 0 AND $children";
    races_agree("mmrel $JOINS{$method}", $_, $settings)
        for "UPDATE child c SET n = c.n + p.n FROM parent p WHERE $pairs RETURNING c.*, p.*",
        "UPDATE parent p SET n = c.n + p.n FROM child c WHERE $pairs RETURNING c.*, p.*",
        "DELETE FROM parent p USING child c WHERE $pairs RETURNING c.*, p.*",
        "MERGE INTO parent p USING (SELECT * FROM child c WHERE $children) c ON $key"
        . ' WHEN MATCHED AND p.n < 0 THEN DELETE WHEN MATCHED THEN UPDATE SET n = c.n + p.n'
        . ' WHEN NOT MATCHED THEN INSERT VALUES (-c.id, c.n)',
        "INSERT INTO child SELECT c.id, p.id, p.n FROM child c JOIN parent p ON $pairs $upsert",
        "SELECT * FROM child c JOIN parent p ON $pairs FOR UPDATE",
        "SELECT * FROM child c LEFT JOIN parent p ON $key AND p.n % 20 = 0 WHERE $children FOR UPDATE OF c";
}

twins_match($node, 'the tables in the end');
stop_with_sessions($node);
done_testing();
