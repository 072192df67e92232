# The Chinook sample database, loaded unchanged, behaves as it does on heap.

use strict;
use warnings;

use MmrelTest qw(crash start_node);
use Test::More;

plan skip_all => 'CHINOOK_SQL does not name the sample database' if !$ENV{CHINOOK_SQL};

my $node = start_node('chinook', extra => [ '--encoding=UTF8', '--no-locale' ]);

# The script creates its own database.
$node->safe_psql('template1', 'CREATE EXTENSION mmrel');
for my $method (qw(heap mmrel)) {
    local $ENV{PGOPTIONS} = "-c default_table_access_method=$method";
    $node->command_ok(
        [ qw(psql -X -q -v ON_ERROR_STOP=1 -d postgres -f), $ENV{CHINOOK_SQL} ],
        "loads into $method");
    $node->safe_psql('postgres', "ALTER DATABASE chinook RENAME TO on_$method");
}

my $indexes = $node->safe_psql(
    'on_heap',
    q{SELECT indexname FROM pg_indexes WHERE schemaname = 'public' ORDER BY 1});
is(
    $node->safe_psql('on_mmrel', 'SELECT index_name::name FROM mmrel.indexes ORDER BY 1'),
    $indexes, 'mmrel.indexes lists every index');

my %queries = (
    'every row' => <<~'SQL',
        SELECT format('SELECT t::text FROM %I t ORDER BY 1', tablename)
        FROM pg_tables WHERE schemaname = 'public' ORDER BY 1 \gexec
        SQL
    'sales by artist' => <<~'SQL',
        SELECT artist.name, sum(invoice_line.unit_price * quantity)
        FROM artist JOIN album USING (artist_id) JOIN track USING (album_id)
        JOIN invoice_line USING (track_id) GROUP BY artist_id ORDER BY 2 DESC, artist_id
        SQL
    'one playlist' => <<~'SQL',
        SELECT track.name, title FROM playlist_track JOIN track USING (track_id)
        LEFT JOIN album USING (album_id) WHERE playlist_id = 16 ORDER BY track_id DESC
        SQL
    'unsold tracks' => <<~'SQL',
        SELECT genre_id, count(*) FROM track t
        WHERE NOT EXISTS (SELECT FROM invoice_line WHERE track_id = t.track_id) GROUP BY 1 ORDER BY 1
        SQL
    'chain of command' => <<~'SQL',
        WITH RECURSIVE chain AS (
          SELECT employee_id, last_name::text AS path FROM employee WHERE reports_to IS NULL
          UNION ALL
          SELECT e.employee_id, path || '/' || last_name
          FROM chain JOIN employee e ON reports_to = chain.employee_id)
        SELECT path, (SELECT count(*) FROM customer WHERE support_rep_id = employee_id)
        FROM chain ORDER BY 1
        SQL
    'running totals' => <<~'SQL',
        SELECT invoice_id, sum(total) OVER (PARTITION BY customer_id ORDER BY invoice_id)
        FROM invoice WHERE customer_id IN (2, 30, 59) ORDER BY 1
        SQL
);

sub queries_agree {
    my ($when) = @_;
    for my $name (sort keys %queries) {
        my $wanted = $node->safe_psql('on_heap', $queries{$name});
        for my $scans (qw(on off)) {
            my $got = $node->safe_psql('on_mmrel', "SET enable_seqscan = $scans; $queries{$name}");
            ok($wanted ne q{} && $got eq $wanted, "$when: $name, with enable_seqscan $scans");
        }
    }
    is(
        $node->safe_psql('on_mmrel', 'SELECT sum(mmrel.verify(table_name)::int) FROM mmrel.tables'),
        11, "$when: verified");
    return;
}

# The last two statements break a foreign key.
sub changes_agree {
    my ($round) = @_;
    my $changes = <<~"SQL";
        UPDATE track SET unit_price = unit_price + 0.1, composer = upper(composer) WHERE genre_id = $round;
        UPDATE track SET album_id = album_id + 1 WHERE track_id % 50 = $round AND album_id < 300;
        DELETE FROM invoice_line USING invoice
          WHERE invoice.invoice_id = invoice_line.invoice_id AND customer_id = 10 + $round;
        DELETE FROM invoice WHERE customer_id = 10 + $round;
        INSERT INTO playlist_track SELECT 16, track_id FROM track WHERE genre_id = $round
          ON CONFLICT DO NOTHING;
        BEGIN; DELETE FROM playlist_track; UPDATE customer SET city = NULL; ROLLBACK;
        DELETE FROM artist WHERE artist_id = 1;
        INSERT INTO album VALUES (1000, 'Nobody', 9999);
        SQL
    my ($on_heap, $on_mmrel) =
        map { ($node->psql($_, $changes, on_error_stop => 0))[2] } qw(on_heap on_mmrel);
    is(scalar(() = $on_heap =~ /ERROR/g), 2, "round $round: heap refuses two changes");
    is($on_mmrel, $on_heap, "round $round: mmrel refuses the same");
    return;
}

queries_agree('as loaded');
for my $round (1 .. 2) {
    changes_agree($round);
    queries_agree("round $round");
    crash($node);
    queries_agree("round $round, after a crash");
}

$node->stop;
done_testing();
