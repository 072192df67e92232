# The comparison behind scripts/upstream, on made-up outputs. It needs no server.
use strict;
use warnings;

use File::Path qw(make_path);
use File::Temp qw(tempdir);
use FindBin;
use IPC::Run qw(run);
use Test::More;

# scripts/test copies the comparison next to the tests.
my $tools;
BEGIN { ($tools) = grep { -d } "$FindBin::Bin/upstream", "$FindBin::Bin/../upstream" }
use lib $tools;
use Judge::Files      qw(write_text);
use Judge::Rules      qw(classify);
use Judge::Script     qw(with_copies_ended);
use Judge::Transcript qw(isolation_pairs regress_pairs);

# Takes a header and rows, with bars between the cells.
sub table {
    my ($header, @rows) = @_;
    my $rule = $header =~ tr/|/-/cr =~ tr/|/+/r;
    return ($header, $rule, @rows, '(' . @rows . ' rows)');
}

sub sorts_as {
    my ($category, $sql, $heap, $mmrel) = @_;
    local $Test::Builder::Level = $Test::Builder::Level + 1;
    return is(classify({ sql => $sql, heap => $heap, mmrel => $mmrel }) // 'unexplained',
        $category, "$category: $sql");
}

subtest 'row order' => sub {
    my @rows  = table('k|v', '1|a', '1|b', '2|c');
    my @tied  = table('k|v', '1|b', '1|a', '2|c');
    my @moved = table('k|v', '2|c', '1|a', '1|b');
    sorts_as('row order',   'SELECT * FROM t;',                             \@rows, \@moved);
    sorts_as('row order',   q{SELECT * FROM t WHERE v <> 'order by';},      \@rows, \@moved);
    sorts_as('row order',   'SELECT k, max(v) OVER (ORDER BY v) v FROM t;', \@rows, \@moved);
    sorts_as('row order',   'SELECT * FROM t ORDER BY k DESC LIMIT 3;',     \@rows, \@tied);
    sorts_as('unexplained', 'SELECT * FROM t ORDER BY k;',                  \@rows, \@moved);
    sorts_as('unexplained', 'SELECT * FROM t ORDER BY 1, 2;',               \@rows, \@tied);
    sorts_as('unexplained', 'SELECT * FROM t ORDER BY abs(k);',             \@rows, \@tied);
    sorts_as('unexplained', 'SELECT * FROM (TABLE t ORDER BY k) s;',        \@rows, \@moved);
    sorts_as('unexplained', 'FETCH ALL FROM c;',                            \@rows, \@moved);
    sorts_as('unexplained', 'TABLE lost;',    \@rows, [table('k|v', '1|a', '2|c')]);
    sorts_as('unexplained', 'TABLE doubled;', \@rows, [table('k|v', '1|a', '1|a', '2|c')]);
    sorts_as('unexplained', 'TABLE crossed;', \@rows, [table('k|v', '1|a', '2|b', '1|c')]);
    sorts_as(
        'unexplained', 'TABLE long_values;',
        [table('v ', 'a+', 'b ', 'c+', 'd ')],
        [table('v ', 'a+', 'd ', 'c+', 'b ')]);
    my @notices = ('NOTICE:  1', 'NOTICE:  2');
    sorts_as('row order', 'DELETE FROM t;',    \@notices, [reverse @notices]);
    sorts_as('row order', 'COPY t TO stdout;', [1, 2], [2, 1]);
};

subtest 'plan text' => sub {
    my $plan = sub { [table('QUERY PLAN', @_)] };
    sorts_as('plan text', 'EXPLAIN TABLE t;', $plan->('Seq Scan on t'), $plan->('Sort', 'Result'));
    sorts_as('unexplained', 'EXPLAIN TABLE u;', $plan->('Seq Scan on u'), ['ERROR:  no']);
    my $three_rows = $plan->('Sort (actual rows=3 loops=1)');
    sorts_as('plan text', 'EXPLAIN ANALYZE TABLE t;',
        $three_rows, $plan->('Result (actual rows=3 loops=1)'));
    sorts_as('unexplained', 'EXPLAIN ANALYZE TABLE u;',
        $three_rows, $plan->('Sort (actual rows=2 loops=1)'));
    sorts_as('unexplained', 'EXPLAIN ANALYZE MERGE INTO t;',
        map { $plan->('Merge on t', "Tuples: updated=$_") } 1, 2);
};

subtest 'method name and physical size' => sub {
    sorts_as('method name', '\d t', ['"i" btree (k)'], ['"i" ttree (k)']);
    sorts_as('unexplained', '\d u', ['"i" btree (k)'], ['"i" ttree (v)']);
    my @rows = table('ctid |v', '(0,1)|a');
    sorts_as('physical size', 'SELECT ctid, v FROM t;', \@rows, [table('ctid |v', '(0,9)|a')]);
    sorts_as('unexplained',   'SELECT ctid, v FROM u;', \@rows, [table('ctid |v', '(0,9)|b')]);
};

subtest 'statements' => sub {
    my @script = ('-- first', 'COPY t FROM stdin;', '7', '\.', q{}, 'DO $$', 'a;', '$$;', 'END;');
    my @echo   = @script[0, 1, 5 .. 8];
    my @pairs  = regress_pairs(\@script, \@echo, [@echo[0 .. 4], 'ERROR:  no', $echo[5]]);
    is_deeply(
        [map { $_->{sql} } @pairs],
        ["COPY t FROM stdin;\n", "DO \$\$\na;\n\$\$;\n", "END;\n"],
        'are cut where psql cuts them');
    is_deeply([map { $_->{mmrel} } @pairs], [[], ['ERROR:  no'], []], 'have their own output');
    ok((regress_pairs(\@script, \@echo, [@echo[0, 1]]))[-1]{cut}, 'are missed after an early end');
    is_deeply(
        [with_copies_ended('COPY u FROM stdin;', @script[1 .. 3])],
        ['COPY u FROM stdin;', '\.', @script[1 .. 3]],
        'get an end marker if they lack data');
};

subtest 'permutations' => sub {
    my @start  = ('starting permutation: w r', 'step w: DELETE FROM t;');
    my @heap   = (@start, 'step r: SELECT v', ' FROM t;', table('v', 'a', 'b'));
    my @turned = (@start, 'step r: SELECT v', ' FROM t;', table('v', 'b', 'a'));
    is(classify((isolation_pairs(\@heap, \@turned))[-1]), 'row order', 'are compared by step');
    $turned[1] .= ' <waiting ...>';
    my @pairs = isolation_pairs(\@heap, \@turned);
    ok(@pairs == 1 && !classify($pairs[0]), 'must wait at the same steps');
};

subtest 'verdict' => sub {
    my $folder  = tempdir(CLEANUP => 1);
    my @command = ($^X, "$tools/compare.pl", "$folder/exceptions", $folder);
    my $compare = sub {
        my (%files) = @_;
        write_text("$folder/$_", $files{$_}) for keys %files;
        my $passed = run(\@command, '>&', \my $text);
        return ($passed ? 'passed' : 'failed') . "\n$text";
    };
    make_path("$folder/heap/sql", "$folder/mmrel");
    my %logs = map { ("$_/server.log" => q{}, "$_/driver.log" => q{}) } qw(heap mmrel);
    my %run  = (%logs, 'heap/sql/t.sql' => "FETCH c;\n", 'heap/t.out' => "FETCH c;\n1\n");

    my $report = $compare->(%run, 'mmrel/t.out' => "FETCH c;\n2\n", exceptions => q{});
    like($report, qr/\Afailed.*unexplained +1\n/s, 'an unexplained difference fails');
    my ($fingerprint) = $report =~ /^ +t (\S+)/m;
    like(
        $compare->(exceptions => "t, row order: No ORDER BY.\n$fingerprint\n"),
        qr/\Apassed.*row order +1 [(]1 reviewed[)]/s, 'an exception explains it');
    like($compare->('mmrel/t.out' => "FETCH c;\n3\n"), qr/\Afailed/, 'but not another output');

    my %equal = (%logs, 'mmrel/t.out' => $run{'heap/t.out'});
    like($compare->(%equal), qr/\Apassed/, 'equal runs pass');
    like($compare->(%equal, 'mmrel/server.log' => "TRAP: failed\n"), qr/\Afailed/, 'a crash fails');
    my $timed_out = "not ok 1  - t\n# (test process exited with exit code 124)\n";
    like($compare->(%equal, 'mmrel/driver.log' => $timed_out), qr/\Afailed.* t hung/s,
        'a hang fails');
};

done_testing();
